"""`m3 nodeset`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import Exit, OptionalConfig, fail, read_settings, say


def nodeset(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", show_default="standard output", help="The file to write."),
    ] = None,
    config: OptionalConfig = None,
) -> None:
    """Describe the OPC UA nodes in a NodeSet2 file, for other OPC UA software.

    Ranges and positions are those of --config, or the defaults.
    """
    import asyncio

    from controller.opcua.nodes.nodeset import nodeset_xml

    if file is not None and file.suffix.lower() != ".xml":  # Such as a configuration given without --config.
        fail(f"{file}: a NodeSet2 file's name ends in .xml.", Exit.USAGE)
    content = asyncio.run(nodeset_xml(read_settings(config, None))).encode()
    if file is None:
        sys.stdout.buffer.write(content)
        return
    try:
        file.write_bytes(content)
    except OSError as error:
        fail(f"{file}: cannot be written: {error.strerror}.", Exit.USAGE)
    say(f"Wrote {file}")
