"""XMP's tree, with ElementTree as the independent reader, and the edits of a packet."""

import random
from xml.etree import ElementTree

import pytest

from enhance.metadata import markup, rdf, xmp

PACKET = """<?xpacket begin="\ufeff" id="W5M0"?><x:xmpmeta xmlns:x="adobe:ns:meta/">
 <rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><!-- <a:b c="d"> -->
  <rdf:Description rdf:about='' xmlns:exif="exif/" exif:Note="a &gt; b\r\n\t&#233;&#x41; 'c' >"
    xmlns="plain/" plain = 'say "x"'>
   <exif:GPSLatitude xml:lang="de">48,8N &amp;\r\n Zürich<![CDATA[<raw> &amp;]]></exif:GPSLatitude >
   <inner xmlns:exif="other/"><exif:City/><exif:Empty></exif:Empty></inner>
  </rdf:Description>
 </rdf:RDF>
</x:xmpmeta>  <?xpacket end="w"?>""".encode()


def ours(node):
    name = f"{{{node.namespace}}}{node.name}" if node.namespace else node.name
    return name, node.text, [ours(each) for each in node.children]


def expats(element):
    text = "".join([element.text or "", *(each.tail or "" for each in element)])
    attributes = [(name, value, []) for name, value in element.attrib.items()]
    return element.tag, text, attributes + [expats(each) for each in element]


def test_the_tree_is_expats_for_every_packet_that_expat_reads():
    chance, counts, compared = random.Random(1), {True: 0, False: 0}, 0
    for number in range(1500):
        packet = bytearray(PACKET)
        for _ in range(min(number, chance.randint(1, 2))):
            at, new = chance.randrange(len(packet)), chance.choice(b"<>/&;:=\"' a1-\n\1")
            packet[at : at + chance.randint(0, 2)] = [new] * chance.randint(0, 1)
        try:
            expected = expats(ElementTree.fromstring(packet))
        except ElementTree.ParseError:
            expected = None
        root = rdf.parse(bytes(packet))
        counts[root is None] += 1
        if expected:
            assert [ours(each) for each in root.children] == [expected], packet
            compared += 1
    assert min(*counts.values(), compared) > 300


@pytest.mark.parametrize(
    "packet",
    [
        b"<a><b></a></b>",
        b"<a>",
        b"</a>",
        b"<a/>text",
        b"<a b=c/>",
        b"<a b='1' b='2'/>",
        b"<a b='<'/>",
        b"<p:a/>",
        b"<a><b xmlns:p='n'/><p:c/></a>",
        b"<a>b & c</a>",
        b"<a>&own;</a>",
        b"<a>&#0;</a>",
        b"<a>&#99999999;</a>",
        b"<a>\1</a>",
        b"<a><!-- </a>",
        b"<a></a b='c'>",
        b"<!DOCTYPE a [<!ENTITY b 'c'>]><a/>",
        b"<a>" * 100 + b"</a>" * 100,
    ],
)
def test_a_malformed_packet_has_no_tree(packet):
    assert rdf.parse(packet) is None


def test_a_node_knows_its_own_bytes():
    nodes = {node.name: PACKET[node.start : node.end] for node in rdf.parse(PACKET).walk()}
    assert nodes["plain"] == b" plain = 'say \"x\"'"
    assert (nodes["City"], nodes["Empty"]) == (b"<exif:City/>", b"<exif:Empty></exif:Empty>")


@pytest.mark.parametrize("inert", [b"<!--%s-->", b"<![CDATA[%s]]>"])
@pytest.mark.parametrize("written", [b'<d p:Size="%d"/>', b"<p:Size>%d</p:Size>"])
def test_edits_pass_over_comments_and_cdata(inert, written):
    hidden = inert % (written % 1)
    assert xmp.value(hidden + written % 2, b"p:Size") == b"2"
    assert xmp.with_value(hidden + written % 2, b"p:Size", b"3") == hidden + written % 3
    assert xmp.without(hidden, b"p:Size") == hidden


@pytest.mark.parametrize("title", [b"b & c", b"&#0;&own;", b"\0\1", b"Z\xfcrich"])
def test_a_careless_packet_is_still_edited(title):
    careless = b'<d title="%s" tiff:Orientation="%d"><tiff:Orientation>%d</tiff:Orientation></d>'
    assert xmp.set_upright(careless % (title, 6, 8)) == careless % (title, 1, 1)


@pytest.mark.parametrize("head", [b"", b"\xef\xbb\xbf", b'<?xml version="1.0"?>\n'])
def test_offsets_hold_after_any_start(head):
    assert xmp.without(head + b"<a><p:b c='/>'></p:b ><d/></a>", b"p:b") == head + b"<a><d/></a>"


def test_no_entity_is_defined():
    packet = b'<!DOCTYPE a [<!ENTITY b "6">]><a xmlns:tiff="t" tiff:Orientation="&b;"/>'
    assert (xmp.value(packet, b"tiff:Orientation"), markup.is_readable(packet)) == (b"", False)


def test_more_nodes_go_than_a_search_keeps(monkeypatch):
    monkeypatch.setattr(markup, "MAX_NODES", 3)
    assert xmp.without(b"<a>%s</a>" % (b"<p:b><p:b/></p:b>" * 5), b"p:b") == b"<a></a>"
