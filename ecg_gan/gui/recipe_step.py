"""Choose a way of training, and the settings that only it has."""

from dataclasses import replace

import streamlit as st

from ecg_gan.generators import FLOW, RECIPES, Recipe
from ecg_gan.generators.guarantee import ECG, PATIENT, Guarantee
from ecg_gan.generators.options import EPSILON
from ecg_gan.generators.pretrained.budget import DELTA
from ecg_gan.gui.visitor import KEPT, Dataset
from ecg_gan.gui.widgets import literal
from ecg_gan.training.plan import recommended
from ecg_gan.training.privacy import doubt_about_ids

_USUAL_EPSILON = 4.0


def choose_recipe(dataset: Dataset | None, fixed: Recipe | None = None) -> tuple[Recipe, dict[str, float]]:
    """`fixed` is the recipe of a generator to fine-tune, which leaves nothing to choose."""
    recipes = [fixed] if fixed else RECIPES
    best = recommended(dataset.table.signals) if dataset and not fixed else recipes[0]
    recipe = st.selectbox(
        "Recipe",
        recipes,
        0 if best == FLOW else recipes.index(best),  # the paper's network stays the default wherever it can learn
        format_func=lambda r: r.title + " (recommended)" * (r == best and not fixed) + f": {r.summary}",
        key=f"{KEPT}recipe-{best.title}-{bool(fixed)}",
    )
    if recipe.adapts:
        return recipe, _guarantee(dataset)
    options: dict[str, float] = {}
    if recipe.options and not fixed:
        cells = [cell for _ in recipe.options[::3] for cell in st.columns(3, vertical_alignment="bottom")]
        for column, (option, default) in zip(cells, recipe.options, strict=False):
            key, usual = f"{KEPT}{recipe.title}-{option.name}", type(option.least)(default or 0)
            if option.is_switch:
                options[option.name] = column.checkbox(option.title, bool(usual), key=key, help=option.help)
            else:
                options[option.name] = column.number_input(
                    option.title, option.least, option.most, usual, key=key, help=option.help
                )
    return recipe, options


def _guarantee(dataset: Dataset | None) -> dict[str, float]:
    if not st.toggle("Guarantee each patient's privacy", key=f"{KEPT}guarantee"):
        st.caption(
            "Turn this on if the ECGs will leave your hospital. It adds noise to all that is learnt, so that no "
            "single patient can show through. Without it, the check gives evidence but no promise."
        )
        return {}
    left, right = st.columns([1, 2], vertical_alignment="bottom")
    limits = EPSILON.least, EPSILON.most, _USUAL_EPSILON, 1.0
    epsilon = left.number_input(EPSILON.title, *limits, key=f"{KEPT}epsilon", help=EPSILON.help)
    guarantee = Guarantee(epsilon, DELTA, PATIENT)
    if dataset and (doubt := doubt_about_ids(dataset.table, dataset.table.signals)):
        guarantee = replace(guarantee, unit=ECG)
        st.warning(literal(doubt))
    right.caption(f"{guarantee.meaning()} The price: the fewer the patients, the less of their disease is learnt.")
    return {EPSILON.name: epsilon}
