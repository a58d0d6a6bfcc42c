"""Generators in Python, and their evaluation."""

from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ecg_gan.api.report import Report
from ecg_gan.api.signals import IN_MEMORY, READ_OPTIONS, FilePath, Signals, table_of, to_public
from ecg_gan.generators import SEED
from ecg_gan.io.tables.options import ReadOptions
from ecg_gan.signals.labels import find_class
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import LogReporter

if TYPE_CHECKING:
    from ecg_gan.generators.store import StoredModel
    from ecg_gan.io.tables.read import Table
    from ecg_gan.training.request import TrainingRequest
    from ecg_gan.workflows.results import TrainingResult


class Generator:
    """A trained generator of one class, from `fit` or `load`."""

    def __init__(self, stored: "StoredModel") -> None:
        self._stored = stored

    def sample(self, count: int, seed: int | None = None) -> Signals:
        """The rows that the generate command gives for this seed. No seed gives new rows each time."""
        from ecg_gan.workflows.generate import check_count, fresh_seed

        check_count(count, self._stored.spec.info)
        if seed is None:
            seed = fresh_seed()
        seed = make_request({"seed": seed}).seed  # validated
        rows = self._stored.model.sample(count, seed)
        return to_public(rows, made_by=self)

    def save(self, path: FilePath) -> Path:
        """Write the weights, and their JSON. What they replace is kept in previous/."""
        from ecg_gan.storage.atomic import replace_files
        from ecg_gan.workflows.sharing import weights_warning

        if Path(path).is_dir():
            raise UserError(f"{path} is a folder. Give a file name, such as generator.pth.")
        replace_files(replace(self._stored, path=Path(path)).files())
        warning = weights_warning(self._stored)
        if warning:
            LogReporter().warn(warning)
        return Path(path)

    def __repr__(self) -> str:
        return f"<Generator of {self._stored.spec.describe()}: {self._stored.spec.info.describe()}>"


def fit(signals: Signals, label: int | str | None = None, **settings: Any) -> Generator:
    """Train a generator for one class, as the train command does, but without writing a file.

    `label` is a name, an id or 'pooled', and may be left out if there is one class. `settings` are model, recipe,
    steps, epochs, batch_size, lr, seed, device, holdout, split, parent (a generator to fine-tune) and a recipe's own,
    such as epsilon for model='pretrained'.
    """
    from ecg_gan.workflows.train import train_in_memory

    table = table_of(signals)
    labels = table.signals.present_labels()
    if label is None and len(labels) > 1:
        raise UserError(f"Say which class to learn, one of: {', '.join(labels.values())}.")
    if label is None:
        classes = [min(labels)]
    elif label == "pooled" and label not in labels.values():
        classes = []  # one generator for all rows
    else:
        classes = [find_class(label, labels)]
    stored = train_in_memory(IN_MEMORY, table, classes, make_request(settings), LogReporter(bar=True))
    return Generator(stored)


def load(path: FilePath, label: int | str | None = None) -> Generator:
    """A saved generator. `label` is for weights from another program, which do not say what they make."""
    from ecg_gan.generators.store import load_model
    from ecg_gan.workflows.sharing import guarantee_warning

    stored = load_model(Path(path), LogReporter(), None if label is None else str(label))
    warning = guarantee_warning(stored)
    if warning:
        LogReporter().warn(warning)
    return Generator(stored)


def pretrained(
    *diagnoses: str,
    age: float | None = None,
    sex: str | None = None,
    cut: str | None = None,
    resample: float | None = None,
) -> Generator:
    """The shipped 12-lead generator. With no diagnosis it draws the population's mix.

    `diagnoses` are PTB-XL codes or their plain names, 'low voltage' and 'pseudo-infarct'. 'AL-like' and 'ATTR-like'
    stand alone: they imitate published signs, and were learnt from no amyloidosis patient.
    """
    from ecg_gan.workflows.pretrained import pretrained_model

    for diagnosis in diagnoses:
        if not isinstance(diagnosis, str):
            raise UserError(f"Give each diagnosis as text, such as pretrained('CLBBB', '1AVB'), not {diagnosis!r}.")
    return Generator(pretrained_model(diagnoses, age, sex, cut, resample, LogReporter()))


def evaluate(
    real: Signals,
    synthetic: Signals,
    train: Signals | None = None,
    *,
    by: Any = (),
    seed: int = SEED,
    folds: int | None = None,
) -> Report:
    """The fidelity report. It writes no file. `by` names columns for subgroups.

    `real` are rows that the generator never saw, and `train` those that it did. If `real` is the table that it was
    fitted on, that is split as it was then, or cross-validated in `folds` (by default only for a pretrained model).
    """
    from ecg_gan.workflows.evaluate import assess_fidelity, compare_model, compare_tables

    real_table = table_of(real)
    synthetic_table = table_of(synthetic)
    seed = make_request({"seed": seed}).seed  # validated, and the default in place of None
    stored = synthetic._made_by._stored if synthetic._made_by else None
    if train is None and stored and _was_fitted_on(stored, real_table):
        comparison = compare_model(stored, real_table, seed, synthetic=synthetic_table.signals, folds=folds)
    elif folds is not None:
        raise UserError("folds= trains the generator again, so give the table that it was fitted on, and its sample.")
    else:
        train_table = None if train is None else table_of(train)
        comparison = compare_tables(real_table, synthetic_table, train_table)
    subgroups = [by] if isinstance(by, str) else by
    return Report(assess_fidelity(comparison, LogReporter(bar=True), seed, subgroups=subgroups))


def train_gan_main(
    csv_path: FilePath,
    class_index: int | str,
    epochs: int | None = None,
    batch_size: int | None = None,
    lr: float | None = None,
    seed: int = SEED,
    device: str = "auto",
    *,
    from_weights: FilePath | None = None,
    workdir: FilePath = ".",
    **settings: Any,
) -> "TrainingResult":
    """The paper's call: train a class of a table, save it under `workdir`, and give two figures and its path.

    `class_index` is a class id or a label. `settings` are those of `fit` and the options of `read`.
    """
    from ecg_gan.generators.store import load_model
    from ecg_gan.io.arrays import check_options
    from ecg_gan.io.tables.read import read_table
    from ecg_gan.storage.workspace import Workspace
    from ecg_gan.workflows.train import resume, start_runs

    workspace = Workspace(Path(workdir))
    reporter = LogReporter()
    read_settings = {name: settings.pop(name) for name in READ_OPTIONS & settings.keys()}
    read_options = check_options(ReadOptions(**read_settings))
    if from_weights is not None:
        # Weights from another program need a class to load, and for a parent any will do.
        settings["parent"] = Generator(load_model(workspace.find(Path(from_weights)), reporter, "0"))
    settings |= {"epochs": epochs, "batch_size": batch_size, "lr": lr, "seed": seed, "device": device}
    request = make_request(settings)
    table = read_table(workspace.find(Path(csv_path)), read_options, reporter)
    class_id = find_class(class_index, table.signals.present_labels())
    (plan,) = start_runs(workspace, table, [class_id], request, reporter)
    return resume(workspace, plan, plan.training_rows(table.signals), reporter)


def make_request(settings: dict[str, Any]) -> "TrainingRequest":
    """Validate keyword settings. None leaves the default, and a name that is no field is a recipe's option."""
    from ecg_gan.training.request import TrainingRequest

    settings = {name: value for name, value in settings.items() if value is not None}
    parent = settings.pop("parent", None)
    if not isinstance(parent, Generator | None):
        raise UserError("parent= is a generator. Open a saved one with ecg_gan.load.")
    for name in {"device", "model", "recipe"} & settings.keys():
        settings[name] = str(settings[name])  # a device may be a torch.device
    field_names = {item.name for item in fields(TrainingRequest)} - {"options"}
    request_fields = {name: value for name, value in settings.items() if name in field_names}
    recipe_options = {name: value for name, value in settings.items() if name not in field_names}
    return TrainingRequest(**request_fields, parent=parent._stored if parent else None, options=recipe_options)


def _was_fitted_on(stored: "StoredModel", table: "Table") -> bool:
    """Whether this is the generator's training table, and its JSON is there to say how that was split."""
    return bool(stored.metadata) and stored.spec.dataset == table.signals.fingerprint()
