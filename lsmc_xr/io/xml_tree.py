"""XML as a tree with line numbers. Entities are refused, so nothing is expanded or fetched."""

import itertools
import re
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from .text import Text, decoded

MAX_ELEMENTS = 1_000_000

_DEEPEST = 50
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,200}?encoding\s*=\s*[\"']([\w.-]+)")
_MARKUP = re.compile(
    r"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)|(<!ENTITY|&(?!(?:lt|gt|amp|quot|apos);)[^\W\d][\w.:-]{0,99};)",
    re.DOTALL,
)


@dataclass
class Element:
    tag: str
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    text: list[str] = field(default_factory=list)


def declared_text(path: Any, content: bytes, encoding: str | None) -> Text:
    """Decoded as the file's own declaration says, unless it is plainly UTF-8."""
    text, declared = decoded(path, content, encoding, longest_line=None), _DECLARED.match(content)
    if text.guessed and declared and not declared[1].lower().startswith(b"utf"):
        return decoded(path, content, declared[1].decode(), longest_line=None)
    return text


def is_xml(text: Text) -> bool:
    return next((line for line in text.lines if line.strip()), "").lstrip().startswith("<")


def parsed(text: Text) -> Element:
    """The root element. Namespaces are dropped and attribute values stripped."""
    content, parser, path = (
        "\n".join(text.lines),
        expat.ParserCreate(namespace_separator=" "),
        [Element("", {}, 0)],
    )
    skipped = content[: len(content) - len(content.lstrip())].count("\n")
    if entity := next((match for match in _MARKUP.finditer(content) if match[1]), None):
        raise text.error(
            content.count("\n", 0, entity.start()) + 1,
            "XML entities are refused, because they can pull in other files. Write the entity's text out.",
        )

    def refuse(*_: Any) -> None:
        raise text.error(
            parser.CurrentLineNumber + skipped, "XML entities are refused. Write the entity's text out."
        )

    count = itertools.count()

    def start(tag: str, attributes: dict[str, str]) -> None:
        if next(count) > MAX_ELEMENTS:
            raise text.error(None, f"it has more than the limit of {MAX_ELEMENTS:,} elements. Split it.")
        own = {name: value.strip() for name, value in attributes.items() if " " not in name}
        path.append(Element(tag.rpartition(" ")[2], own, parser.CurrentLineNumber + skipped))
        path[-2].children.append(path[-1])
        if len(path) > _DEEPEST:
            raise text.error(path[-1].line, f"the elements are nested more than {_DEEPEST} deep.")

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: path.pop()
    parser.CharacterDataHandler = lambda data: path[-1].text.append(data)
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse
    try:
        parser.Parse(content.lstrip(), True)
    except expat.ExpatError as error:
        raise text.error(
            error.lineno + skipped, f"this is not well-formed XML: {expat.ErrorString(error.code)}."
        ) from None
    return path[0].children[0]
