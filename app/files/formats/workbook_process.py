"""Turns a workbook on standard input into lines of JSON: for each sheet a description, then its columns.

It runs as a process of its own, under a memory cap. A workbook of a few kilobytes can make calamine allocate
gigabytes, by placing one cell far from the rest or repeating a long text, and an allocation that fails there
aborts the process. It imports nothing of ours, so that it starts in milliseconds.
"""

import contextlib
import io
import sys
from collections.abc import Iterator
from typing import Any

import orjson
import python_calamine as calamine

DAMAGED, ENCRYPTED, TOO_LARGE = 3, 4, 5


def _lines(content: bytes) -> Iterator[Any]:
    workbook = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    for about in workbook.sheets_metadata:
        if about.typ != calamine.SheetTypeEnum.WorkSheet:
            continue
        sheet = workbook.get_sheet_by_name(about.name)
        rows = sheet.to_python()
        top, left = sheet.start or (0, 0)
        # A cell merged down over a patient's visits holds for each of them.
        for (first, column), (last, _) in sheet.merged_cell_ranges or []:
            if first >= top and left <= column < left + sheet.width:
                for row in rows[first - top + 1 : last - top + 1]:
                    row[column - left] = rows[first - top][column - left]
        width = len(rows[0]) if rows else 0
        yield {
            "name": about.name,
            "visible": about.visible == calamine.SheetVisibleEnum.Visible,
            "first_row": top + 1,
            "height": len(rows),
            "width": width,
            "has_digits": any(str(cell).lstrip("-")[:1].isdigit() for row in rows[:200] for cell in row),
        }
        for column in range(width):
            yield [None if _is_blank(row[column]) else row[column] for row in rows]


def _is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip()


def _cap_memory(n_bytes: int) -> None:
    # Windows has no such limit, and macOS refuses to set it.
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (n_bytes, n_bytes))


def main(max_bytes: int) -> int:
    _cap_memory(max_bytes + 256 * 1024**2)
    written = 0
    try:
        for line in _lines(sys.stdin.buffer.read()):
            written += sys.stdout.buffer.write(orjson.dumps(line, str, orjson.OPT_APPEND_NEWLINE))
            if written > max_bytes:
                return TOO_LARGE
    except MemoryError:
        return TOO_LARGE
    except calamine.PasswordError:
        return ENCRYPTED
    except BaseException as error:  # a panic in calamine is not an Exception
        return TOO_LARGE if "limit exceeded" in str(error) else DAMAGED
    return 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1])))
