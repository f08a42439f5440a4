"""`linecause analyze` and `linecause sample`: a whole diagnosis with no server."""

import json
import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

if TYPE_CHECKING:
    from linecause.tables import Limits, Sources

# NumPy, Polars and the engine are imported by the commands, so that `--help` answers at once.

BAD_INPUT = 2


def _layout_flag(text: str, metavar: str | None = "COL") -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Layout")


def _join_flag(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Several tables")


def _settings_flag(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Settings")


def analyze(
    files: Annotated[
        list[Path],
        typer.Argument(
            help="Text, workbooks, Parquet, JSON, SQLite, a zip or a folder; - for stdin."
        ),
    ],
    quality: Annotated[list[str] | None, _layout_flag("The quality column.")] = None,
    quality_file: Annotated[
        Path | None, _layout_flag("A second file with quality, joined on the product id.", "FILE")
    ] = None,
    good: Annotated[
        list[str] | None, _layout_flag("A value of quality that means good; repeatable.", "VALUE")
    ] = None,
    trials: Annotated[str | None, _layout_flag("The column with the number inspected.")] = None,
    exposure: Annotated[
        str | None, _layout_flag("The length, area or time over which defects were counted.")
    ] = None,
    lower_limit: Annotated[
        str | None, _layout_flag("Quality below this number or column is a defect.", "LIMIT")
    ] = None,
    upper_limit: Annotated[
        str | None, _layout_flag("Quality above this number or column is a defect.", "LIMIT")
    ] = None,
    target: Annotated[
        str | None, _layout_flag("The number or column at which quality is best.", "VALUE")
    ] = None,
    higher_is: Annotated[
        str | None, _layout_flag("worse or better: what a higher measured quality is.", "NAME")
    ] = None,
    product: Annotated[str | None, _layout_flag("The product id.")] = None,
    time: Annotated[str | None, _layout_flag("The production time.")] = None,
    row_order: Annotated[
        str | None, _layout_flag("time if the rows are in production order, or none.", "NAME")
    ] = None,
    group: Annotated[str | None, _layout_flag("The lot or heat.")] = None,
    covariate: Annotated[
        list[str] | None, _layout_flag("A column to adjust for; repeatable.")
    ] = None,
    ignore: Annotated[
        list[str] | None, _layout_flag("A column to leave out, * for any text; repeatable.")
    ] = None,
    candidate: Annotated[
        list[str] | None, _layout_flag("A column to try as a cause, whatever it seems; repeatable.")
    ] = None,
    outcome: Annotated[
        list[str] | None, _layout_flag("Another result, which is never blamed; repeatable.")
    ] = None,
    category: Annotated[
        list[str] | None, _layout_flag("A column whose numbers are codes; repeatable.")
    ] = None,
    at_stage: Annotated[
        list[str] | None, _layout_flag("Puts a column at a stage; repeatable.", "STAGE=COL")
    ] = None,
    quality_stage: Annotated[
        str | None, _layout_flag("Where quality was measured; later ones are held back.", "STAGE")
    ] = None,
    pattern: Annotated[
        str | None, _layout_flag("How a header splits, such as '{stage}.{variable}'.", "TEXT")
    ] = None,
    stage: Annotated[str | None, _layout_flag("Long files: the stage column.")] = None,
    variable: Annotated[str | None, _layout_flag("Fully long files: the tag column.")] = None,
    value: Annotated[str | None, _layout_flag("Fully long files: the reading column.")] = None,
    summary: Annotated[
        list[str] | None,
        _layout_flag("Traces: mean, spread, minimum, maximum or slope; repeatable.", "NAME"),
    ] = None,
    missing: Annotated[
        list[str] | None, _layout_flag("A value that means no reading; repeatable.", "VALUE")
    ] = None,
    sheet: Annotated[str | None, _layout_flag("The sheet of a workbook.", "NAME")] = None,
    layout: Annotated[
        str | None, _layout_flag("Any layout keys, or @FILE. Flags override them.", "JSON")
    ] = None,
    join: Annotated[
        list[str] | None,
        _join_flag(
            "A table's key: oven=batch, or oven=Charge:batch where the others call it batch. "
            "Twice for a key of two columns.",
            "TABLE=COL",
        ),
    ] = None,
    join_as: Annotated[
        list[str] | None,
        _join_flag("products, stack, id, parent, quality, window, before or held.", "TABLE=HOW"),
    ] = None,
    join_between: Annotated[
        list[str] | None,
        _join_flag(
            "The products' times between which a historian is read: history=start:end. "
            "Once for each stage.",
            "TABLE=COLS",
        ),
    ] = None,
    clock_offset: Annotated[
        list[str] | None, _join_flag("Hours to add to a historian's times.", "TABLE=HOURS")
    ] = None,
    leave_out: Annotated[
        list[str] | None, _join_flag("A table to leave out on purpose; repeatable.", "TABLE")
    ] = None,
    preset: Annotated[str | None, _settings_flag("default, or paper.", "NAME")] = None,
    family: Annotated[
        str | None,
        _settings_flag("auto, bernoulli, binomial, normal, poisson, gamma or exponential.", "NAME"),
    ] = None,
    method: Annotated[
        str | None,
        _settings_flag(
            "two_dimensional, row_column, column_row, structured_lasso or lasso.", "NAME"
        ),
    ] = None,
    resamples: Annotated[int | None, _settings_flag("100; 0 for one tuned fit.", "N")] = None,
    threshold: Annotated[
        float | None, _settings_flag("The selection rate above which to name; 0.5.", "RATE")
    ] = None,
    level: Annotated[
        float | None, _settings_flag("The risk of naming a cause in pure noise; 0.025.", "RISK")
    ] = None,
    seed: Annotated[int | None, _settings_flag("The seed of the resamples; 0.", "N")] = None,
    settings: Annotated[
        str | None, _settings_flag("Any settings keys, or @FILE. Flags override them.", "JSON")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    report: Annotated[
        Path | None, typer.Option(help="Also write a report.", metavar="OUT.html")
    ] = None,
    preview: Annotated[
        bool, typer.Option("--preview", help="Show how the file is read, and stop.")
    ] = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Print every note, finding and statistic.")
    ] = False,
) -> None:
    """Find the variables and stages behind the quality in your tables. Stores nothing."""
    from dataclasses import asdict

    from linecause import tables
    from linecause.cli import answer, terminal
    from linecause.cli.joins import with_join_flags
    from linecause.engine import Settings, diagnose, resolve_settings, with_reading_cautions
    from linecause.engine.schema.errors import InputError
    from linecause.engine.schema.result import Caution
    from linecause.tables.basis.layout_keys import stages_of_columns

    layout_flags = {
        "quality": quality and quality[0], "good": good, "trials": trials, "exposure": exposure,
        "lower_limit": _limit(lower_limit), "upper_limit": _limit(upper_limit),
        "target": _limit(target), "higher_is": higher_is,
        "product": product, "time": time, "group": group, "covariates": covariate,
        "ignore": ignore, "pattern": pattern, "stage": stage, "variable": variable,
        "value": value, "summaries": summary, "missing": missing, "sheet": sheet,
        "candidates": candidate, "outcomes": outcome, "categorical": category,
        "at_stage": at_stage and stages_of_columns(at_stage), "quality_stage": quality_stage,
        "row_order": row_order,
    }  # fmt: skip
    settings_flags = {
        "preset": preset, "family": family, "method": method, "resamples": resamples,
        "threshold": threshold, "level": level, "seed": seed,
    }  # fmt: skip
    with _exiting_on_bad_input():
        _check_one_quality(quality or [])
        asked = Settings.from_dict(_merged(settings, settings_flags, "settings"))
        laid_out = tables.Layout.from_dict(_merged(layout, layout_flags, "layout"))
        laid_out = with_join_flags(
            laid_out,
            keys=join or (),
            hows=join_as or (),
            windows=join_between or (),
            offsets=clock_offset or (),
            left_out=leave_out or (),
        )
        limits = tables.Limits.from_environment()
        if report:
            _check_report_path(report, [*files, quality_file])
        with terminal.working("Reading"):
            table = tables.read_file(
                _sources(files, limits),
                laid_out,
                quality_source=_source(quality_file, limits) if quality_file else None,
                limits=limits,
            )
        all_notes = verbose or as_json or preview
        if all_notes:
            terminal.print_reading(table, with_joins=as_json or not preview)
        if preview:
            shown = tables.preview(table)
            _print_json(asdict(shown)) if as_json else terminal.print_preview(shown)
            return
        products = table.products
        try:
            resolved = resolve_settings(asked, products.quality, *products.x.shape[1:])
            with terminal.progress_bar() as progress:
                diagnosis = diagnose(products, asked, progress)
        except InputError:
            # How the file was read may be why it cannot be fitted.
            if not all_notes:
                terminal.print_reading(table, with_joins=True)
            raise
        cautions = diagnosis.warnings
        if all_notes:
            terminal.print_warnings(cautions)
        serious = [
            Caution(code=notice.code, message=notice.message, serious=True)
            for notice in table.warnings
            if notice.serious
        ]
        diagnosis = with_reading_cautions(diagnosis, serious)
        if as_json:
            _print_json(diagnosis.to_dict())
        else:
            answer.print_diagnosis(diagnosis, verbose=verbose)
        if not all_notes:
            terminal.print_notes_briefly(table, cautions)
        if report:
            from linecause.web.report import render_report

            title = ", ".join(typer.format_filename(PurePath(_named(file)).name) for file in files)
            report.write_text(render_report(diagnosis, products, title, resolved), "utf-8")
            terminal.print_note(f"Wrote the report to {report}.")


def sample(
    file: Annotated[Path, typer.Argument(help="Where to write it; - for stdout.")] = Path(
        "simulated-mill.csv"
    ),
) -> None:
    """Write a simulated hot strip mill with known causes as a CSV file to try."""
    from linecause import demo
    from linecause.cli import terminal

    content = demo.demo_csv()
    if file == Path("-"):
        sys.stdout.buffer.write(content)
        return
    with _exiting_on_bad_input():
        if file.exists() and file.read_bytes() != content:
            _refuse(f"{file} exists already. Name another file.")
        file.write_bytes(content)
    causes = "; ".join(cause.words for cause in demo.CAUSES)
    terminal.print_note(f"Wrote {demo.STRIPS} simulated strips to {file}.")
    terminal.print_note(f"The planted causes are: {causes}.")
    terminal.print_note(f"Find them with: linecause analyze {shlex.quote(str(file))}")


def _check_one_quality(names: list[str]) -> None:
    from linecause.tables.basis.errors import listed

    if len(distinct := list(dict.fromkeys(names))) > 1:
        _refuse(
            f"--quality was given more than once ({listed(distinct)}), and an analysis has one. "
            "Run it for each, with the others as --outcome. For repeated readings of one "
            "quality, use a star: 'width_*'."
        )


def _refuse(message: str) -> NoReturn:
    from linecause.engine.schema.errors import InputError

    raise InputError("invalid_argument", message)


@contextmanager
def _exiting_on_bad_input() -> Iterator[None]:
    from linecause.cli import terminal
    from linecause.engine.schema.errors import InputError

    try:
        yield
    except InputError as error:
        terminal.print_refusal(error)
        raise typer.Exit(BAD_INPUT) from None
    except OSError as error:
        if error.filename is None:
            raise
        terminal.print_refusal(InputError("invalid_path", f"{error.filename}: {error.strerror}."))
        raise typer.Exit(BAD_INPUT) from None


def _merged(text: str | None, flags: dict[str, Any], what: str) -> dict[str, Any]:
    from linecause.tables import parse_object

    if text and text.startswith("@"):
        data = Path(text[1:]).read_bytes()
        text = data.decode(json.detect_encoding(data), errors="replace")
    keys = parse_object(text, what, f"invalid_{what}") if text else {}
    return keys | {key: value for key, value in flags.items() if value is not None}


def _limit(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def _named(path: Path) -> str:
    return "Standard input" if path == Path("-") else os.path.normpath(path.absolute())


def _sources(paths: list[Path], limits: "Limits") -> "Sources":
    from linecause.service.datasets.file_names import distinct_names

    by_place = {_named(path): path for path in paths}
    sources = [_source(path, limits) for path in by_place.values()]
    if len(sources) == 1:
        return sources[0]
    return dict(zip(distinct_names(list(by_place)), sources, strict=True))


def _source(path: Path, limits: "Limits") -> Path | bytes:
    """A pipe can be read only once, and reading goes through a file more than once."""
    if path != Path("-") and (path.is_file() or path.is_dir()):
        return path
    with sys.stdin.buffer if path == Path("-") else path.open("rb") as stream:
        chunks = []
        while chunk := stream.read(1024**2):
            chunks.append(chunk)
            limits.check_bytes((len(chunks) - 1) * 1024**2 + len(chunk))
    return b"".join(chunks)


def _check_report_path(report: Path, inputs: list[Path | None]) -> None:
    """Before the fit, so that no work is lost to a typing error."""
    if report.is_dir() or not report.parent.is_dir():
        _refuse(f"The report cannot be written to {report}: name a file in a folder that exists.")
    if report.exists() and any(path and path.exists() and report.samefile(path) for path in inputs):
        _refuse(f"The report would overwrite {report}, which holds the data.")


def _print_json(value: dict[str, Any]) -> None:
    text = json.dumps(value, indent=2, allow_nan=False, default=lambda model: model.model_dump())
    sys.stdout.write(text + "\n")
