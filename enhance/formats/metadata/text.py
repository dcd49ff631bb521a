"""Keyworded text in formats that hold only plain comments."""

from enhance.formats.picture import Metadata


def adopt_comment(metadata: Metadata, comment: bytes) -> None:
    # Comments state no encoding. What is not UTF-8 still comes back as the same bytes.
    metadata.text.append(("Comment", comment.decode(errors="surrogateescape")))


def comments(metadata: Metadata) -> list[bytes]:
    return [
        (value if keyword == "Comment" else f"{keyword}: {value}").encode(errors="surrogateescape")
        for keyword, value in metadata.text
    ]
