"""Parse XML into a tree, without namespaces.

ElementTree would lose the line numbers that messages need, and would expand entities, which can fill memory.
"""

from dataclasses import dataclass, field
from xml.parsers import expat

from rqsafe.common.text import MAX_DEPTH, InputError
from rqsafe.topologies.meaning.listing import check_size_early

_CUT_SHORT = (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)


@dataclass(slots=True)
class Element:
    tag: str
    attributes: dict[str, str]
    place: str
    children: list["Element"] = field(default_factory=list)
    parts: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.parts).strip()

    def all(self, *path: str) -> list["Element"]:
        """The descendants that are reached through these tags."""
        found = [self]
        for tag in path:
            found = [child for each in found for child in each.children if child.tag == tag]
        return found

    def attribute(self, name: str) -> str:
        if name not in self.attributes:
            raise InputError(f"{self.place}: <{self.tag}> needs the attribute {name!r}")
        return self.attributes[name]

    def child_text(self, tag: str) -> str:
        if len(found := self.all(tag)) != 1:
            raise InputError(f"{self.place}: <{self.tag}> needs one <{tag}>")
        return found[0].text


def parse_xml(text: str, source: str) -> Element:
    check_size_early(text, source, r"<node[\s>]", r"<(?:edge|link)[\s>]")
    parser = expat.ParserCreate("utf-8")  # It is decoded already, whatever it declares.
    parser.buffer_text = True
    body = text.lstrip()
    skipped = text.count("\n", 0, len(text) - len(body))
    open_ = [Element("", {}, source)]

    def place() -> str:
        return f"{source}:{skipped + parser.CurrentLineNumber}"

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(open_) > MAX_DEPTH:
            raise InputError(f"{place()}: elements are nested more than {MAX_DEPTH} deep")
        open_.append(Element(tag.rpartition(":")[2], attributes, place()))
        open_[-2].children.append(open_[-1])

    def refuse(*_: object) -> None:
        raise InputError(
            f"{place()}: XML entities and default attributes may not be declared; write them out"
        )

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: open_.pop()
    parser.CharacterDataHandler = lambda data: open_[-1].parts.append(data)
    parser.EntityDeclHandler = parser.AttlistDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        parser.Parse(body.encode(), True)
    except expat.ExpatError as error:
        problem = expat.ErrorString(error.code)
        hint = "; is the file cut short?" if problem in _CUT_SHORT else ""
        raise InputError(f"{source}:{skipped + error.lineno}: not valid XML: {problem}{hint}") from error
    return open_[0].children[0]
