"""Reading of a stock's tables without fitting them."""

from collections.abc import Mapping, Sequence
from typing import Any

from hpcsdp.assessment.tables.arguments import choices_of, sources_of
from hpcsdp.assessment.tables.reading import read_stock

Names = str | Sequence[str] | None
Errors = str | Mapping[str, str] | None
Shares = float | Mapping[Any, float] | None
ErrorColumns = str | Sequence[str] | Mapping[str, str | Sequence[str]] | None
Cells = Mapping[str, str] | Sequence[Mapping[str, str]] | None


def read_data(
    data: Any,
    *,
    catch: Names = None,
    index: Names = None,
    stock: str | None = None,
    effort: str | None = None,
    sheet: Names = None,
    errors: Errors = None,
    timing: Shares = None,
    catch_errors: Shares = None,
    blanks: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    year: str | None = None,
    split: Names = None,
    ignore: Names = None,
    error_columns: ErrorColumns = None,
    cells: Cells = None,
) -> dict[str, Any]:
    """Read a stock's catches and indices as `fit` would, without fitting them.

    The arguments after `data` are needed only where the table's own names do not say what it holds.

    Parameters
    ----------
    data : path, data frame, dict, array, or list of these
        The tables, which are joined on the year. A dict holds columns by name. An array's columns are the year, the
        catch and the indices.
    catch : str or list of str, optional
        Columns of the catch, which are added up.
    index : str or list of str, optional
        Columns of the survey indices.
    stock : str, optional
        Stock to take, where a table holds several.
    effort : str, optional
        Column of the fishing effort.
    sheet : str or list of str, optional
        Sheets to read.
    errors : {"log", "cv", "percent", "units", "none"} or dict, optional
        Scale of the standard errors, for all indices or by index.
    timing : float or dict, optional
        Fraction of the year that has passed at a survey, for all indices or by index.
    catch_errors : float or dict, optional
        Standard error of the log catch, for all years or by spans such as "1990-1999".
    blanks : {"zero", "unknown"}, optional
        Meaning of a blank in one fleet's or season's catch.
    decimal : {"point", "comma"}, optional
        Decimal mark.
    encoding : str, optional
        Encoding of a text file, such as "cp1250".
    year : str, optional
        Column of the years.
    split : str or list of str, optional
        Columns whose labels tell indices apart.
    ignore : str or list of str, optional
        Columns or ranges of cells to treat as absent.
    error_columns : str, list of str or dict, optional
        For each index, the column of its errors, or the two ends of its interval.
    cells : dict or list of dict, optional
        For each table, a range such as "Survey!B2:B31" for "year" and for the name of each series.

    Returns
    -------
    dict
        The JSON of `fit --dry-run`: a list by year for each series, the account of the reading in "columns", and
        "warnings".

    Raises
    ------
    InputError
        If the data cannot be read, or can be read in two ways. The message names the argument that settles it.

    Examples
    --------
    >>> import hpcsdp
    >>> table = hpcsdp.read_data("simulated-stock")
    >>> table["year"][0], list(table["indices"])
    (1995, ['index'])
    """
    return read_stock(sources_of(data), choices_of(locals())).summary
