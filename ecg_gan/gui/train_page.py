"""The four steps of Speziale et al. (2026), section V."""

import math
from dataclasses import replace

import streamlit as st

from ecg_gan.errors import UserError
from ecg_gan.generators import SEED, Recipe, find_recipe
from ecg_gan.generators.card import POOLED
from ecg_gan.generators.runtime import devices
from ecg_gan.generators.store import StoredModel
from ecg_gan.gui import jobs
from ecg_gan.gui.dataset_step import choose_dataset
from ecg_gan.gui.job_view import show_active, show_ended
from ecg_gan.gui.recipe_step import choose_recipe
from ecg_gan.gui.visitor import Dataset, Visitor
from ecg_gan.gui.widgets import PageReporter, download, literal, seed_input, showing_errors
from ecg_gan.reporting import duration
from ecg_gan.signals.tables.options import positive_number
from ecg_gan.signals.tables.write import npz_bytes
from ecg_gan.workflows.checkpoints import begin, load_checkpoint
from ecg_gan.workflows.plan import Plan, Request, choose_split, plan_classes
from ecg_gan.workflows.timing import expected_seconds
from ecg_gan.workspace import safe_name, write_bytes

_EPOCHS = 10, 10_000
_BATCH_SIZES = 8, 256
_HOUR = 3600


def show(visitor: Visitor) -> None:
    st.title("Synthetic ECG GAN Trainer")
    st.caption("Train a generator on one class of your beats. Nothing leaves this machine.")

    st.header("Step 1: Dataset Selection")
    dataset = choose_dataset(visitor)

    st.header("Step 2: Target Class")
    class_id = _choose_class(dataset)

    st.header("Step 3: Training Configuration")
    request = _configure(dataset, class_id, _choose_parent(visitor, dataset))

    st.header("Step 4: Start Training")
    job = jobs.latest(visitor.own, "train")
    active = bool(job and job.active)
    if st.button("Start Training", type="primary", disabled=active, icon=":material/play_arrow:") and not active:
        if dataset is None:
            st.warning("There is no dataset yet. Upload or choose one in step 1.")
        elif class_id is None:
            st.warning("There is no target class yet. Choose one in step 2.")
        elif request is None:
            st.error("The learning rate is not valid. Correct it in step 3.")
        else:
            with showing_errors():
                _start(visitor, dataset, class_id, request)
                st.rerun()
    if job and active:
        st.caption(literal(f"Training started: {job.record.arguments['label']}"))
        show_active(job)
        return
    if job:
        _show_outcome(visitor, job)
    _offer_resume(visitor)


def _choose_class(dataset: Dataset | None) -> int | str | None:
    """A class id, or POOLED."""
    if dataset is None:
        st.caption("The classes appear here once step 1 has a dataset.")
        return None
    labels = dataset.table.signals.labels
    names: dict[int | str, str] = {c: f"{c}: {labels[c]} ({count:,} beats)" for c, count in dataset.counts.items()}
    if len(names) > 1:
        names[POOLED] = "All classes together: a base for fine-tuning, or one conditional model that serves each"
    return st.selectbox(
        "Class to learn",
        list(names),
        index=None,
        format_func=names.__getitem__,
        placeholder="Choose a class",
        key=f"class-{dataset.fingerprint}",
    )


def _choose_parent(visitor: Visitor, dataset: Dataset | None) -> StoredModel | None:
    if dataset is None:
        return None
    fitting = {m.path: m for m in visitor.models()[0] if not m.card.form.conflict(dataset.table.signals.form)}
    if not fitting:
        return None
    path = st.selectbox(
        "Fine-tune from",
        list(fitting),
        index=None,
        format_func=lambda path: visitor.title_of(fitting[path]),
        placeholder="Nothing: train from the start",
    )
    return fitting[path] if path else None


def _configure(dataset: Dataset | None, class_id: int | str | None, parent: StoredModel | None) -> Request | None:
    recipe, options = choose_recipe(find_recipe(parent.card.model, parent.card.recipe) if parent else None)
    recipe = recipe.for_run(bool(parent), by_patient=bool(dataset and choose_split(dataset.table, None) == "patient"))
    rows = None
    if dataset and class_id is not None:
        count = dataset.counts[class_id] if isinstance(class_id, int) else len(dataset.table.signals)
        rows = max(1, round(count * (1 - recipe.holdout)))
    # A key for each recipe and class size, so that choosing either fills in its defaults.
    key = f"{recipe.model}-{recipe.name}-{bool(parent)}"
    left, right = st.columns(2, gap="large")
    batch_size = right.slider("Batch Size", *_BATCH_SIZES, recipe.batch_size, key=f"batch-{key}")
    epochs = left.slider("Epochs", *_EPOCHS, _default_epochs(recipe, rows), key=f"epochs-{key}-{rows}")
    left, middle, right = st.columns(3)
    lr = positive_number(left.text_input("Learning Rate", f"{recipe.lr:g}", key=f"lr-{key}"))
    with middle:
        seed = seed_input("Random Seed", SEED, "seed")
    device = right.selectbox("Device", devices(), key="device")
    if lr is None:
        st.error(f"The learning rate must be a positive number. Enter one such as {recipe.lr:g}.")
        return None
    request = Request(
        recipe.model,
        recipe.name,
        epochs,
        None,
        batch_size,
        lr,
        SEED if seed is None else seed,
        device,
        parent=parent.path if parent else None,
        options=options,
    )
    if dataset and rows:
        request = replace(request, options=dict(parent.card.shape)) if parent else request
        seconds = expected_seconds(request.settings(rows), dataset.table.signals.form)
        held = f" {recipe.holdout:.0%} of the class is held out for evaluation." if recipe.holdout else ""
        advice = " Fewer epochs shorten it." * (seconds > _HOUR)
        (st.warning if advice else st.caption)(f"Expected time: about {duration(seconds)}.{advice}{held}")
    return request


def _default_epochs(recipe: Recipe, rows: int | None) -> int:
    epochs = recipe.epochs or round((recipe.steps or 0) / math.ceil((rows or 1000) / recipe.batch_size))
    return min(max(epochs, _EPOCHS[0]), _EPOCHS[1])


def _start(visitor: Visitor, dataset: Dataset, class_id: int | str, request: Request) -> None:
    reporter, own = PageReporter(), visitor.own
    (plan,) = plan_classes(own, dataset.table, [class_id] if isinstance(class_id, int) else [], request, reporter)
    begin(own, plan, reporter)
    write_bytes(own.checkpoint_rows(plan.card.key), npz_bytes(plan.training_rows(dataset.table.signals)))
    jobs.submit(own, "train", _arguments(plan), reporter.messages)


def _arguments(plan: Plan) -> dict[str, object]:
    members = {card.key: card.label for card in plan.card.members}
    return {"class": plan.card.key, "label": ", ".join(members.values()), "members": members}


def _show_outcome(visitor: Visitor, job: jobs.Job) -> None:
    own, run = visitor.own, job.record.arguments
    members = run.get("members", {run["class"]: run["label"]})
    finished = all(own.generator(key).exists() for key in members) and not own.checkpoint(run["class"]).exists()
    if job.record.state == "done" and finished:
        st.success(literal(f"Training completed: {run['label']}. Make beats with it on the Generate page."))
        for place, (key, label) in enumerate(members.items()):
            for kind in ["losses"] * (place == 0) + ["comparison"]:
                if (figure := own.class_result(kind, key)).exists():
                    st.image(figure.read_bytes(), width="stretch")
            which = f" of class {key}" * (len(members) > 1)
            name = f"generator_{key}_{safe_name(label).lower()}.pth"
            download(f"Download generator weights{which}", own.generator(key), name)
    show_ended(job)


def _offer_resume(visitor: Visitor) -> None:
    for path in visitor.own.checkpoints():
        try:
            checkpoint = load_checkpoint(path)
        except UserError as error:
            st.warning(literal(str(error)))
            continue
        card, share = checkpoint.plan.card, checkpoint.step / checkpoint.plan.settings.steps
        st.info(literal(f"Training of {card.label} stopped at {share:.0%}. It can go on from there."))
        left, right = st.columns([1, 4])
        if left.button("Resume", key=f"resume-{card.key}", icon=":material/resume:"):
            jobs.submit(visitor.own, "train", _arguments(checkpoint.plan))
            st.rerun()
        if right.button("Discard this run", key=f"discard-{card.key}"):
            path.unlink()
            visitor.own.checkpoint_rows(card.key).unlink(missing_ok=True)
            st.rerun()
