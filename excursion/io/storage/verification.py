"""A result folder's record of its audit: the plan, and every verdict, which the report shows."""

import hashlib
import html
import json
import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from excursion._core.arguments import Array
from excursion.errors import InputError
from excursion.io.staging import staged
from excursion.io.storage.result_folder import MODEL, REPORT
from excursion.report import wording
from excursion.sets.audit import Audit
from excursion.sets.estimates import Estimate

RECORD = "verification.json"
_FORMAT = "excursion-verification"
_VERSION = 1

# The verdict goes under the answer, in the report of any release. Users' text there is escaped.
_PLACE = re.compile(r'(<p id="answer".*?</p>)(\n<div id="audit".*?</div>)?', re.DOTALL)
_STYLE = "border: 3px {}; padding: .3rem 1rem; margin: .6rem 0"


@dataclass(frozen=True)
class Record:
    """The rows of the domain that were planned, and the verdicts so far.

    A new plan keeps the old verdicts, so that planning again cannot hide a violation.
    """

    plan: tuple[int, ...] = ()
    audit: Audit | None = None
    earlier: tuple[Audit, ...] = ()

    def with_plan(self, plan: Array) -> "Record":
        if tuple(plan.tolist()) == self.plan:
            return self
        earlier = self.earlier if self.audit is None else (*self.earlier, self.audit)
        return Record(tuple(plan.tolist()), None, earlier)

    def with_audit(self, audit: Audit) -> "Record":
        """Missing and crashed runs may be made good; a limit that was seen broken stays so."""
        if self.audit is not None and _broken(audit) < _broken(self.audit):
            return replace(self, audit=audit, earlier=(*self.earlier, self.audit))
        return replace(self, audit=audit)


def _broken(audit: Audit) -> int:
    return audit.violations - audit.crashed - audit.missing


def _digest(folder: Path) -> str:
    return hashlib.sha256((folder / MODEL).read_bytes()).hexdigest()


def read_record(folder: Path, estimate: Estimate) -> Record:
    """An empty one if there is none, or if it is of a result that has since been replaced."""
    path = folder / RECORD
    if not path.exists():
        return Record()
    try:
        saved = json.loads(path.read_bytes())
        if (saved["format"], saved["format_version"]) != (_FORMAT, _VERSION):
            raise ValueError
        if saved["model_sha256"] != _digest(folder):
            return Record()
        plan = tuple(map(int, saved["plan"]))
        if not np.isin(plan, np.flatnonzero(estimate.mask)).all():
            raise ValueError
        audit = saved["audit"] and Audit(**saved["audit"])
        return Record(plan, audit, tuple(Audit(**each) for each in saved["earlier"]))
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{path} is damaged, or not a record that this version wrote; restore it, or move it"
        ) from None


def verdict(record: Record) -> list[str]:
    """What the audit shows, in sentences."""
    lines = [] if record.audit is None else wording.audit(asdict(record.audit))
    return lines + [
        f"An earlier audit found {wording.count(audit.violations, 'violation')} in "
        f"{wording.count(audit.runs, 'run')}. The bound does not allow for trying again."
        for audit in record.earlier
    ]


def _verdict_box(record: Record) -> str:
    failed = any(audit and audit.violations for audit in (record.audit, *record.earlier))
    style = _STYLE.format("solid #b34700" if failed else "double #0072b2")
    css_class = "refuted" if failed else "upheld"  # by which the page's own style marks the set
    first, *rest = map(html.escape, verdict(record))
    text = " ".join([f"<b>{first}</b>", *rest])
    return f'\n<div id="audit" class="{css_class}" style="{style}"><p>{text}</p></div>'


def write_record(folder: Path, record: Record) -> None:
    """Save it, and put its verdict in the report."""
    head = {"format": _FORMAT, "format_version": _VERSION, "model_sha256": _digest(folder)}
    with staged(folder, last=RECORD) as stage:
        (stage / RECORD).write_text(json.dumps(head | asdict(record)) + "\n")
        if verdict(record) and (folder / REPORT).is_file():
            page = (folder / REPORT).read_bytes().decode()
            page = _PLACE.sub(lambda found: found[1] + _verdict_box(record), page, count=1)
            (stage / REPORT).write_bytes(page.encode())
