"""Nordic mFRR documents: orders to send, and ways to look into the answers."""

from lxml import etree

from tests.support.pools import at

# The published schemas import ENTSO-E's code list, which does not come with them. This stand-in holds the
# codes that the market's samples and guides use.
CODES = {
    "AssetTypeList": "B20",
    "BusinessTypeList": "B74",
    "CodingSchemeTypeList": "A01 A10 NDK NFI NNO NSE",
    "ContractTypeList": "A01",
    "CurrencyTypeList": "EUR",
    "DirectionTypeList": "A01 A02",
    "IndicatorTypeList": "A01 A02",
    "MarketProductTypeList": "A05 A07",
    "MessageTypeList": "A37",
    "ProcessTypeList": "A47",
    "ReasonCodeTypeList": "A95",
    "RoleTypeList": "A34 A46",
    "StatusTypeList": "A06",
    "UnitOfMeasureTypeList": "MAW MWH",
}


class _StandIn(etree.Resolver):
    def resolve(self, url, _public_id, context):
        if not url.endswith("urn-entsoe-eu-wgedi-codelists.xsd"):
            return None
        types = "".join(
            f'<simpleType name="{name}"><restriction base="NMTOKEN">'
            + "".join(f'<enumeration value="{code}"/>' for code in codes.split())
            + "</restriction></simpleType>"
            for name, codes in CODES.items()
        )
        names = 'xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:entsoe.eu:wgedi:codelists"'
        return self.resolve_string(f"<schema {names}>{types}</schema>", context)


def load_schema(path):
    parser = etree.XMLParser(no_network=True)
    parser.resolvers.add(_StandIn())
    return etree.XMLSchema(etree.parse(str(path), parser))


def tree(document):
    return etree.fromstring(document if isinstance(document, bytes) else document.encode())


def values(document, path):
    """Return the texts at a path such as `TimeSeries/mRID`."""
    return [each.text for each in tree(document).iterfind("/".join(f"{{*}}{x}" for x in path.split("/")))]


def fields(document):
    """Return every field in order, but for the document's own mRID."""
    found = [(each.tag, dict(each.attrib), (each.text or "").strip()) for each in tree(document).iter("{*}*")]
    return [found[0], *found[2:]]


def span(start, end):
    return f"<start>{at(start)[:16]}Z</start><end>{at(end)[:16]}Z</end>"


def series(bid="theirs", mw=0.02, start=15, end=30, direction="A01", resource="R1"):
    return f"""<TimeSeries><mRID>{bid}</mRID><businessType>A97</businessType>
        <measurement_Unit.name>MAW</measurement_Unit.name>
        <flowDirection.direction>{direction}</flowDirection.direction>
        <marketObjectStatus.status>A10</marketObjectStatus.status>
        <registeredResource.mRID codingScheme="NDK">{resource}</registeredResource.mRID>
        <Period><timeInterval>{span(start, end)}</timeInterval><resolution>PT{end - start}M</resolution>
        <Point><position>1</position><quantity>{mw}</quantity></Point></Period></TimeSeries>"""


def order(*all_series, name="order", revision=1, kind="A39"):
    return f"""<?xml version="1.0" encoding="UTF-8"?>
    <Activation_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-7:activationdocument:6:2">
        <mRID>document</mRID><revisionNumber>1</revisionNumber><type>{kind}</type>
        <process.processType>A47</process.processType>
        <sender_MarketParticipant.mRID codingScheme="A01">10X1001A1001A248</sender_MarketParticipant.mRID>
        <sender_MarketParticipant.marketRole.type>A04</sender_MarketParticipant.marketRole.type>
        <receiver_MarketParticipant.mRID codingScheme="A10">5790000000005</receiver_MarketParticipant.mRID>
        <receiver_MarketParticipant.marketRole.type>A46</receiver_MarketParticipant.marketRole.type>
        <createdDateTime>{at(7)}</createdDateTime>
        <activation_Time_Period.timeInterval>{span(15, 30)}</activation_Time_Period.timeInterval>
        <order_MarketDocument.mRID>{name}</order_MarketDocument.mRID>
        <order_MarketDocument.revisionNumber>{revision}</order_MarketDocument.revisionNumber>
        {"".join(all_series)}
    </Activation_MarketDocument>"""
