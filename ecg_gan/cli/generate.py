"""Export synthetic beats from a trained generator."""

import argparse
from pathlib import Path

from ecg_gan.cli import arguments as shared
from ecg_gan.cli.choose_model import choose_model
from ecg_gan.cli.console import Console
from ecg_gan.generators.pretrained.diagnoses import DIAGNOSES
from ecg_gan.support.errors import UserError

_DEFAULT_COUNT = "1000"
_DEFAULT_IMAGES = "10"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--class", dest="wanted", metavar="ID|NAME", help="the class to generate")
    add("--count", type=shared.count, metavar="N", help=f"how many beats (default: {_DEFAULT_COUNT})")
    add("--seed", type=shared.seed, metavar="N", help="for repeatable output (default: a fresh one, recorded)")
    add("--weights", type=Path, metavar="FILE", help="a generator outside models/")
    add("--balance", action="store_true", help="write the real rows and enough synthetic ones to level the classes")
    add("--data", type=Path, metavar="FILE", help="the training table, for --balance and --quality-filter")
    add("--if-exists", choices=["version", "append"], help="default: version, which writes NAME_v2 and so on")
    add(
        "--format",
        choices=["csv", "npz", "wfdb", "dicom", "png", "pdf"],
        help="default: csv, or --out's ending; wfdb, dicom and png fill a folder",
    )
    add("--quality-filter", action="store_true", help="keep only strips that resemble a training strip")
    add("--out", type=Path, metavar="FILE", help="default: synthetic_data/synthetic_LABEL.csv")
    add = parser.add_argument_group("12-lead ECGs without data or training").add_argument
    add("--pretrained", action="store_true", help="use the generator that ships with the package")
    add("--diagnosis", nargs="+", action="extend", metavar="CODE", help="codes or names; 'list' shows them")
    add("--age", type=shared.positive, metavar="YEARS", help="default: any")
    add("--sex", choices=["male", "female"], help="default: either")
    add(
        "--cut",
        choices=["median", "beat", "strip"],
        help="a record's median beat (default), single beats, or ten seconds",
    )
    add(
        "--resample", type=shared.positive, metavar="HZ", help="the sampling rate (default: 100; real detail up to 250)"
    )
    shared.add_workdir(parser)
    shared.add_table_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace, console: Console) -> None:
    if arguments.diagnosis == ["list"]:
        console.say("\n".join(f"{code:<8} {name}" for code, name in DIAGNOSES.items()))
        return
    _check_flags(arguments)
    workspace, stored = arguments.workspace, None
    if not (arguments.balance or arguments.pretrained):
        stored = choose_model(workspace, arguments.wanted, arguments.weights, "Class to generate", console)

    from ecg_gan.workflows.generate import export_class, output_path, training_table
    from ecg_gan.workflows.library import list_reports
    from ecg_gan.workflows.pretrained import pretrained_model
    from ecg_gan.workflows.quality_filter import QualityFilter
    from ecg_gan.workflows.sharing import concerns

    if arguments.balance:
        _balance(arguments, console)
        return
    if stored is None:
        asked = arguments.age, arguments.sex, arguments.cut, arguments.resample
        stored = pretrained_model(arguments.diagnosis or (), *asked, console)
    path = output_path(workspace, stored.spec.label, arguments.format, arguments.out)
    for concern in concerns(stored, list_reports(workspace)):
        console.warn(concern.text)
    quality_filter = None
    if arguments.quality_filter:
        table = training_table(workspace, stored, console, arguments.data and workspace.find(arguments.data))
        quality_filter = QualityFilter(stored, table)
    default = _DEFAULT_IMAGES if arguments.format == "png" or path.suffix.lower() == ".pdf" else _DEFAULT_COUNT
    count = arguments.count or console.ask(f"Number of {stored.spec.info.noun}s", "--count", shared.count, default)
    if_exists = arguments.if_exists
    if if_exists is None and path.exists() and path.suffix.lower() == ".csv":
        question = f"{path} exists. Append to it, or write the next version?"
        if_exists = console.choose(question, "--if-exists", ["append", "version"], "version")
    export_class(
        stored,
        count,
        path,
        console,
        seed=arguments.seed,
        append=if_exists == "append",
        file_format=arguments.format,
        quality_filter=quality_filter,
    )


def _check_flags(arguments: argparse.Namespace) -> None:
    given = vars(arguments) | {"class": arguments.wanted, "quality-filter": arguments.quality_filter}
    if arguments.pretrained:
        if others := [name for name in ("class", "weights", "balance", "data", "quality-filter") if given[name]]:
            raise UserError(f"--pretrained uses no table or generator of yours. Leave --{others[0]} out.")
    elif others := [name for name in ("diagnosis", "age", "sex", "cut", "resample") if given[name]]:
        raise UserError(f"--{others[0]} needs --pretrained. A trained generator makes rows like those of its table.")


def _balance(arguments: argparse.Namespace, console: Console) -> None:
    from ecg_gan.workflows.generate import export_balanced, output_path, trained_models, training_table

    given = arguments.wanted, arguments.count, arguments.weights, arguments.quality_filter
    if any(given) or arguments.if_exists == "append":
        raise UserError(
            "--balance writes a new table of all classes. "
            "Leave out --class, --count, --weights, --quality-filter and append."
        )
    workspace = arguments.workspace
    path = output_path(workspace, None, arguments.format, arguments.out)
    models, broken = trained_models(workspace, console)
    for error in broken.values():
        console.warn(str(error))
    known = [stored for stored in models.values() if stored.metadata]
    if known and not arguments.data:
        table = training_table(workspace, max(known, key=lambda stored: stored.path.stat().st_mtime), console)
    else:
        table = shared.read(arguments, arguments.data, console)
    export_balanced(table, list(models.values()), path, console, seed=arguments.seed)
