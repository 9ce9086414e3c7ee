import random
import re

import pytest

from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.mfrr.replies import write_acceptance, write_rejection, write_response
from app.feeds.mfrr.request import RejectedDocumentError, read_request
from tests.support.mfrr import fields, order, series, tree, values
from tests.support.pools import START_S

ORDER = order(series(resource="Århus"), series("other", direction="A02"))


def test_the_acknowledgement_has_the_fields_of_the_samples(public_data):
    sample = (public_data / "formats/mfrr/SN_Positive_Acknowledgement_MarketDocument.xml").read_bytes()
    ours = write_acceptance(read_request(ORDER.encode()).envelope, START_S)
    assert [tag for tag, *_ in fields(ours)] == [tag for tag, *_ in fields(sample)]
    assert fields(ours)[-2:] == fields(sample)[-2:]
    assert values(ours, "sender_MarketParticipant.mRID") == ["5790000000005"]
    assert values(ours, "received_MarketDocument.mRID") == ["document"]


@pytest.mark.parametrize(
    "saved",
    [
        ORDER.encode("utf-8-sig"),
        ORDER.encode("utf-16"),
        ORDER.encode("cp1252"),
        ("\n" + ORDER).replace("\n", "\r\n").encode(),
        re.sub(r">([^<>\s]+)</", r">\n \1\n</", ORDER).encode(),
        re.sub(r"<(/?)(?=\w)", r"<\1a:", ORDER).replace("xmlns=", "xmlns:a=").encode(),
        ORDER.replace("T00:15Z", "T01:15:00+01:00").encode(),
    ],
    ids=["mark", "utf-16", "cp1252", "crlf", "padded", "prefixed", "offset"],
)
def test_a_document_that_was_saved_again_reads_the_same(saved):
    assert read_request(saved) == read_request(ORDER.encode())


@pytest.mark.parametrize(
    ("old", "new", "cause", "rejected"),
    [
        (">A39<", ">A41<", "type: is 'A41', not A39", []),
        (">A47<", ">A51<", "process.processType", []),
        ("TimeSeries>", "Series>", "there are 0", []),
        (">MAW<", ">KWT<", "'KWT', not MAW", ["theirs", "other"]),
        (">A02<", ">A03<", "flowDirection.direction", ["other"]),
        (">A10<", ">A07<", "marketObjectStatus.status", ["theirs", "other"]),
        (">other<", ">theirs<", "an earlier series", ["theirs"]),
        *[(">0.02<", f">{bad}<", "quantity", ["theirs", "other"]) for bad in ("-1", "NaN", "", "1,000")],
        ("</Point>", "</Point><Point/>", "Point: must appear once", ["theirs", "other"]),
        ("00:15Z", "00:15", "with its offset", []),
        ("00:30Z", "00:15Z", "not after its start", []),
    ],
)
def test_a_faulty_document_gets_a_negative_acknowledgement(old, new, cause, rejected):
    with pytest.raises(RejectedDocumentError, match=cause) as caught:
        read_request(ORDER.replace(old, new).encode())
    negative = write_rejection(caught.value, START_S)
    assert values(negative, "Reason/code") == ["A02"] and cause in negative
    assert values(negative, "Rejected_TimeSeries/mRID") == rejected


def test_limits_and_other_documents_are_refused_by_name():
    with pytest.raises(TooLargeError, match="1000000 bytes"):
        read_request(ORDER.encode() + b" " * 1_000_000)
    with pytest.raises(InvalidInputError, match="1 to 200"):
        read_request(order(*(series(number) for number in range(201))).encode())
    with pytest.raises(InvalidInputError, match="root is ReserveBid_MarketDocument"):
        read_request(b"<ReserveBid_MarketDocument/>")
    with pytest.raises(InvalidInputError, match="entities"):
        read_request(b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')


def test_a_mutated_document_gets_an_answer_or_a_clear_error():
    rng, seen = random.Random(4), set()
    odd = [
        "",
        "0",
        "9" * 99,
        "1e999",
        "<a/>",
        "&lt;&amp;",
        "\u0663",
        "0001-01-01T00:00+23:59",
        "\x00",
        "&#10;x",
    ]
    for _ in range(1000):
        parts = re.split(r"(?<=>)|(?=<)", ORDER)
        for _ in range(rng.randint(1, 2)):
            parts[rng.randrange(len(parts))] = rng.choice(odd if rng.random() < 0.8 else parts)
        try:
            tree(write_response(read_request("".join(parts).encode()), {"other": "why"}, START_S))
            seen.add("answered")
        except RejectedDocumentError as error:
            tree(write_rejection(error, START_S))
            seen.add("rejected")
        except InvalidInputError:
            seen.add("unread")
    assert seen == {"answered", "rejected", "unread"}
