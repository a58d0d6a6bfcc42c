"""Choose a way of training, and the settings that only it has."""

import streamlit as st

from ecg_gan.generators import RECIPES, Recipe


def choose_recipe(fixed: Recipe | None = None) -> tuple[Recipe, dict[str, float]]:
    """`fixed` is the recipe of a generator to fine-tune, which leaves nothing to choose."""
    recipe = st.selectbox("Recipe", [fixed] if fixed else RECIPES, format_func=lambda r: f"{r.title}: {r.summary}")
    options: dict[str, float] = {}
    if recipe.options and not fixed:
        cells = [cell for _ in recipe.options[::3] for cell in st.columns(3, vertical_alignment="bottom")]
        for column, (option, default) in zip(cells, recipe.options, strict=False):
            key = f"{recipe.title}-{option.name}"
            if option.is_switch:
                options[option.name] = column.checkbox(option.title, bool(default), key=key, help=option.help)
            else:
                limits = option.least, option.most, type(option.least)(default)
                options[option.name] = column.number_input(option.title, *limits, key=key, help=option.help)
    return recipe, options
