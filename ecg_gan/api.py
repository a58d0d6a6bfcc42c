"""The public Python call. It imports torch only when called."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class TrainingResult(NamedTuple):
    loss_figure: "Figure"
    comparison_figure: "Figure"
    generator_path: Path


def train_gan_main(
    csv_path: str | PathLike[str],
    class_index: int | str,
    epochs: int | None = None,
    batch_size: int | None = None,
    lr: float | None = None,
    seed: int = 2021,
    device: str = "auto",
    *,
    model: str | None = None,
    recipe: str | None = None,
    steps: int | None = None,
    holdout: float | None = None,
    from_weights: str | PathLike[str] | None = None,
    label_column: str | None = None,
    workdir: str | PathLike[str] = ".",
) -> TrainingResult:
    """Train a generator for one class of a table, and save it under `workdir`.

    `class_index` is a class id or a label. `model` and `recipe` take what --model and --recipe take, and
    the recipe fills in whatever is None. Warnings go to the 'ecg_gan' logger, and bad input raises
    `ecg_gan.UserError`.
    """
    from ecg_gan.reporting import LogReporter
    from ecg_gan.signals.core import find_class
    from ecg_gan.signals.tables.options import ReadOptions
    from ecg_gan.signals.tables.read import read_table
    from ecg_gan.workflows.plan import Request, plan_classes
    from ecg_gan.workflows.train import train
    from ecg_gan.workspace import Workspace

    workspace, reporter = Workspace(Path(workdir)), LogReporter()
    request = Request(
        model=model,
        recipe=recipe,
        epochs=epochs,
        steps=steps,
        batch_size=batch_size,
        lr=lr,
        seed=seed,
        device=str(device),
        holdout=holdout,
        parent=None if from_weights is None else workspace.find(Path(from_weights)),
    )
    table = read_table(workspace.find(Path(csv_path)), ReadOptions(label_column=label_column), reporter)
    class_id = find_class(class_index, table.signals.present_labels())
    (plan,) = plan_classes(workspace, table, [class_id], request, reporter)
    return train(workspace, plan, plan.training_rows(table.signals), reporter)
