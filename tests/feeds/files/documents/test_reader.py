import copy
import gzip
import json
import os
import random
from xml.etree import ElementTree

import numpy as np
import pytest

from app.core.errors import InvalidInputError, TooLargeError
from app.feeds.files.documents import archives
from app.feeds.files.kinds import PRICES, REGULATING, WEATHER
from app.feeds.files.xml import parse_xml
from tests.feeds.files.documents import samples
from tests.feeds.files.documents.samples import a44, a85, at, listed, read, record, series, zipped

FUZZ_ROUNDS = int(os.environ.get("HEATPOOL_FUZZ_ROUNDS", "120"))
XML = a44(series({1: 5.5, 3: -7}, **{"in_Domain.mRID": "10YNO-1--------2"}))
DOCUMENTS = {
    "a44": (XML, PRICES),
    "a85": (a85(series({1: 5}, category="A04"), series({2: 6}, category="A05"), area="NO1"), REGULATING),
    "energinet": ({"records": [record(m, area="NO1", ImbalancePriceEUR=1.5) for m in (0, 15)]}, REGULATING),
    "nord pool": (samples.nord_pool(currency="NOK", exchangeRate=12), PRICES),
    "open-meteo": (samples.open_meteo(offset_s=3600) | samples.open_meteo("minutely_15", 15, 3600), WEATHER),
    "met norway": (samples.met_norway(), WEATHER),
    "own": ({"items": [{"start": at(0), "price_eur_mwh": 5, "minutes": 60}]}, PRICES),
}
SAVINGS = [
    *(lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
    lambda text: ("\r\n  " + text.replace("><", ">\r\n\t<").replace(", ", ",\r\n ")).encode(),
    lambda text: text.replace("<Point>", "<!-- a note --><Point>").replace(":7:3", ":7:0").encode(),
    lambda text: text.lower().encode(),
    lambda text: f"```\n{text}\n```\n".encode(),
    lambda text: gzip.compress(text.encode()),
    lambda text: zipped(**{"day/a": text, "day/b": text, "README.txt": "Prices", "__MACOSX/._a.xml": b"\0"}),
]
ODD_VALUES = [
    None,
    True,
    "",
    "x",
    "\ud800",
    "1e999",
    "2026-13-01",
    -1,
    0,
    0.5,
    1e308,
    10**400,
    [],
    [1],
    {},
    {"a": 1},
]
ODD_TEXTS = ["", "x", "-1", "0", "1.5", "1e308", "nan", "9" * 30, "PT0M", "P1Y", "A09", "2099-01-01T00:07Z"]


def text_of(document):
    return document if isinstance(document, str) else json.dumps(document, ensure_ascii=False)


@pytest.mark.parametrize("name", DOCUMENTS)
def test_a_document_saved_again_reads_the_same(name):
    document, kind = DOCUMENTS[name]
    clean = listed(read(document, kind, zone="NO1"))
    for save in SAVINGS:
        assert listed(read(save(text_of(document)), kind, zone="NO1")) == clean


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"start,price_eur_mwh\n",
        b"[Prices]\nstart,price_eur_mwh\n",
        b"<Prices>\nstart,price_eur_mwh\n",
        gzip.compress(b"start,price_eur_mwh\n", mtime=0),
        zipped(**{"[Content_Types].xml": "<?xml version='1.0'?><Types/>"}),
    ],
    ids=range(6),
)
def test_a_table_is_left_to_others(content):
    assert read(content) is None


def test_xml_is_read_in_its_declared_code_page():
    assert (
        parse_xml('<?xml version="1.0" encoding="windows-1251"?><a>цена</a>'.encode("cp1251")).text == "цена"
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "document type or entities"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'.encode("utf-16"), "document type or entities"),
        (a44("<a>" * 32 + "</a>" * 32), "limit of 32 levels"),
        (a44("<a/>" * 1_500_001), "limit of 1,500,000 elements"),
        ("[" * 100_000, "limit of 32 levels"),
        ("[" + "[]," * 1_000_001 + "]", "limit of 1,000,000 objects"),
        (zipped(**{"a.xml": XML, "b.xml": XML[:-9]}), "'b.xml': not valid XML"),
        (zipped(**{"a.xml": XML, "b.csv": "start"}), "'b.csv' in the archive"),
        (zipped(a=XML)[:-30], "damaged"),
        (gzip.compress(XML.encode())[:-9], "damaged"),
    ],
    ids=range(10),
)
def test_damage_and_excess_are_refused(content, cause):
    with pytest.raises(TooLargeError if "00,000 " in cause else InvalidInputError, match=cause):
        read(content)


def test_an_archive_has_limits(monkeypatch):
    monkeypatch.setattr(archives, "_MAX_BYTES", len(XML))
    monkeypatch.setattr(archives, "MAX_MEMBERS", 2)
    assert read(zipped(a=XML)) and read(gzip.compress(XML.encode()))
    for content in (zipped(a=XML, b=" "), gzip.compress(XML.encode() + b" ")):
        with pytest.raises(TooLargeError, match="unpacks to more than the limit"):
            read(content)
    with pytest.raises(TooLargeError, match="limit of 2 files"):
        read(zipped(a="", b="", c=""))


def places(value):
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def mutated_json(document, chance):
    document = copy.deepcopy(document)
    for _ in range(chance.randint(1, 3)):
        holder, key = chance.choice([*places(document), ([0], 0)])
        if chance.random() < 0.3:
            del holder[key]
        else:
            holder[key] = copy.deepcopy(chance.choice(ODD_VALUES))
    return json.dumps(document).encode()


def mutated_xml(document, chance):
    root = ElementTree.fromstring(document)
    for _ in range(chance.randint(1, 3)):
        if not (pairs := [(parent, child) for parent in root.iter() for child in parent]):
            break
        parent, child = chance.choice(pairs)
        action = chance.random()
        if action < 0.3:
            parent.remove(child)
        elif action < 0.5:
            parent.append(copy.deepcopy(child))
        else:
            child.text = chance.choice(ODD_TEXTS)
    return ElementTree.tostring(root)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", DOCUMENTS)
def test_a_mutated_document_gives_sound_rows_or_a_clear_error(name):
    (document, kind), chance, results = DOCUMENTS[name], random.Random(name), 0
    for _ in range(FUZZ_ROUNDS):
        content = (mutated_xml if isinstance(document, str) else mutated_json)(document, chance)
        if chance.random() < 0.2:
            damaged = bytearray(chance.choice([content, zipped(a=content), gzip.compress(content, mtime=0)]))
            damaged[chance.randrange(len(damaged))] = chance.randrange(256)
            content = bytes(damaged)
        try:
            rows = read(content, kind, zone="NO1")
        except InvalidInputError as error:
            assert 10 < len(str(error).encode()) < 1000
            continue
        if rows is not None:
            results += 1
            assert (np.diff(rows.start_s) >= rows.duration_s[:-1]).all() and not (rows.start_s % 900).any()
            assert np.isfinite(rows.column(kind.main)).any() and not np.isinf(rows.values).any()
    assert 0 < results < FUZZ_ROUNDS
