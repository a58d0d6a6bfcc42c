"""Tell the user of records that were skipped or doubted, with one message for each cause."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ecg_gan.io.manifest import Manifest
from ecg_gan.support.errors import UserError
from ecg_gan.support.progress import Reporter

_MAX_SKIPPED_NAMES = 5
# So few records each get a message if their details differ, such as their lengths.
_MAX_TOLD_APART = 3
# A doubted record is kept, so the user needs its name to look at it.
_MAX_DOUBTED_NAMES = 50
# What differs between records with one cause: quoted text, and numbers other than those in the names of leads.
_DETAILS = re.compile(r"'[^' ]*'|(?<![A-Za-z])\d[\d.,e+-]*")


class Cause(NamedTuple):
    """Why some records were skipped. `problem` is that of the first, from which the others' may differ in detail."""

    problem: str
    names: list[str]
    is_same_for_all: bool

    def describe(self) -> str:
        """Such as 'record a: it is empty' or '3 records (a, b, c): it is empty'."""
        if len(self.names) == 1:
            return f"record {self.names[0]}: {self.problem}"
        example = "" if self.is_same_for_all else f", such as {self.names[0]}"
        return f"{len(self.names):,} records ({_list_some(self.names, _MAX_SKIPPED_NAMES)}){example}: {self.problem}"


def group_by_cause(problems: Iterable[tuple[str, str]]) -> list[Cause]:
    """Group pairs of a record's name and its problem. The commonest cause comes first."""
    groups = defaultdict(list)
    for name, problem in problems:
        groups[_DETAILS.sub("", problem)].append((name, problem))
    causes = []
    for group in groups.values():
        names, texts = zip(*group, strict=True)
        is_same_for_all = len(set(texts)) == 1
        if is_same_for_all or len(group) > _MAX_TOLD_APART:
            causes.append(Cause(texts[0], list(names), is_same_for_all))
        else:
            causes += [Cause(text, [name], is_same_for_all=True) for name, text in group]
    return sorted(causes, key=lambda cause: -len(cause.names))


def skipped_causes(manifest: Manifest, problems: Mapping[int, str]) -> list[Cause]:
    """`group_by_cause` for problems by the index of their entry."""
    return group_by_cause((manifest.entries[index].name, problem) for index, problem in problems.items())


def warn_of_skipped(causes: Iterable[Cause], reporter: Reporter) -> None:
    for cause in causes:
        reporter.warn(f"Skipped {cause.describe()}.")


def no_usable_record_error(manifest: Manifest, problems: Mapping[int, str], verb: str, reporter: Reporter) -> UserError:
    """An error that names the commonest cause. The others are reported as warnings."""
    commonest, *others = skipped_causes(manifest, problems)
    warn_of_skipped(others, reporter)
    return UserError(f"No record of {manifest.path} could be {verb}; {commonest.describe()}.")


def doubt_warnings(doubts: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    """One warning for each doubt, from the name and the doubts of each record that was kept."""
    names_by_doubt = defaultdict(list)
    for name, own_doubts in doubts:
        for doubt in own_doubts:
            names_by_doubt[doubt].append(name)
    warnings = []
    for doubt, names in names_by_doubt.items():
        if len(names) == len(doubts) > _MAX_SKIPPED_NAMES:
            subject = f"Each of the {len(names):,} records"
        else:
            subject = f"{'Records' if len(names) > 1 else 'Record'} {_list_some(names, _MAX_DOUBTED_NAMES)}"
        warnings.append(f"{subject}: {doubt}.")
    return warnings


def _list_some(names: Sequence[str], limit: int) -> str:
    others = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + others
