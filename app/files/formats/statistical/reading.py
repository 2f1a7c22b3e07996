"""A SAS, SPSS or Stata file to a grid of codes, with a codebook for each column that declares anything."""

import orjson
import pyarrow as pa

from app.decoders.protocol import Refusal
from app.files.errors import FileError, quoted
from app.files.formats.decoding import DecoderError, run_decoder
from app.files.formats.layout import drop_nameless_columns
from app.files.formats.statistical.dates import date_scale, to_dates
from app.files.formats.statistical.signatures import Program, StatisticalFormat
from app.files.formats.statistical.text import decode_text
from app.files.formats.statistical.transport import is_whole_transport, refuse_several_members
from app.files.formats.statistical.variables import Variable
from app.files.names import normalise
from app.files.options import ReadLimits
from app.files.table import Codebook, Grid


def read_statistical(
    content: bytes, file_format: StatisticalFormat, encoding: str | None, limits: ReadLimits
) -> Grid:
    _refuse_what_readstat_would_misread(content, file_format)
    can_recode = file_format.extension != "por"  # which has a character table of its own
    raw_text = can_recode and (bool(encoding) or not file_format.declares_encoding)
    try:
        n_rows, variables = _decode(content, file_format, raw_text, limits)
    except DecoderError as error:
        if error.refusal != Refusal.BAD_TEXT or raw_text or not can_recode:
            raise
        raw_text = True  # the text is not in the encoding that the file declares
        n_rows, variables = _decode(content, file_format, raw_text, limits)

    grid = Grid([], [], n_rows)
    if raw_text:
        variables, grid.warnings = decode_text(variables, encoding)
    for variable in variables:
        _add_column(grid, variable, file_format.program)
    drop_nameless_columns(grid)
    grid.codebooks = {header: book for header, book in grid.codebooks.items() if header in grid.headers}
    return grid


def _refusals(program: Program) -> dict[Refusal, str]:
    # SAS leaves no documented mark on a data set that it has encrypted.
    causes = "damaged, cut short or encrypted" if program == "SAS" else "damaged or cut short"
    return {
        Refusal.DAMAGED: f"The {program} file is {causes}. Export it again without a password, or as CSV.",
        Refusal.BAD_TEXT: f"The {program} file has text that cannot be decoded. Export it again, or as CSV.",
        Refusal.UNKNOWN_VERSION: (
            f"The {program} file is damaged, or of a version that cannot be read. "
            "Save it in the format of another release, or as CSV."
        ),
        Refusal.REPEATED_NAME: (
            f"Two variables of the {program} file have the same name, as when an export has shortened the "
            "names. Give each a name of its own."
        ),
    }


def _refuse_what_readstat_would_misread(content: bytes, file_format: StatisticalFormat) -> None:
    if file_format.extension == "xpt":
        refuse_several_members(content)
        is_whole = is_whole_transport(content)
    else:
        # Stata's value labels come last, and would be lost without a word.
        is_whole = not content.startswith(b"<stata_dta>") or b"</stata_dta>" in content
    if not is_whole:
        raise FileError(_refusals(file_format.program)[Refusal.DAMAGED])


def _decode(
    content: bytes, file_format: StatisticalFormat, raw_text: bool, limits: ReadLimits
) -> tuple[int, list[Variable]]:
    request = {
        "extension": file_format.extension,
        "max_rows": limits.max_rows,
        "max_columns": limits.max_columns,
        "raw_text": raw_text,
    }
    frames = run_decoder(
        "statistical",
        content,
        limits,
        _refusals(file_format.program),
        crash_means=Refusal.DAMAGED,
        arguments=[orjson.dumps(request).decode()],
    )
    n_rows, n_columns = orjson.loads(next(frames))
    limits.check_shape(n_rows, n_columns)
    variables = [Variable(**orjson.loads(description), values=next(frames)) for description in frames]
    limits.check_size(sum(variable.expanded_size() for variable in variables))
    if not variables:
        return 0, []
    return n_rows, variables


def _add_column(grid: Grid, variable: Variable, program: Program) -> None:
    header = normalise(variable.name)
    if variable.is_text:
        cells = variable.text_cells()
    elif (scale := date_scale(program, variable.display_format)) is None:
        cells = variable.number_cells()
    elif (cells := to_dates(variable.numbers(), scale)) is None:
        cells = variable.number_cells()
        grid.warnings.append(
            f"Column {quoted(header)} has the date format {variable.display_format}, but values outside the "
            "years 1 to 9999, so it was read as numbers. Correct the values or the format."
        )
    grid.headers.append(header)
    grid.cells.append(pa.chunked_array([cells]))
    if (codebook := variable.codebook()) != Codebook():
        grid.codebooks[header] = codebook
