"""A batch's own page and table."""

from collections import Counter
from collections.abc import Mapping

from undermap.cli.batch.items import Item
from undermap.cli.batch.work import Done
from undermap.io.tables import Listing
from undermap.report import Findings, Section


def summary(results: Mapping[Item, Done]) -> Findings:
    table = Listing(
        {"input": "s", "folder": "s", "status": "s", "notes": "d", "result": "s"},
        [
            (item.inputs[-1].name, item.folder.name, done.status, done.notes, done.words)
            for item, done in results.items()
        ],
    )
    counts = Counter(done.status for done in results.values())
    headline = ", ".join(f"{counts[s]} {s}" for s in ("done", "unchanged", "failed") if counts[s])
    failures = [_failure(item, done) for item, done in results.items() if done.status == "failed"]
    text = "Each folder has its own report. Read its notes before you rely on its result."
    section = Section("Inputs", text, table=table)
    return Findings("Batch", f"{headline}.", failures, [section], {"summary": table})


def _failure(item: Item, done: Done) -> str:
    is_stale = (item.folder / "run.json").exists()
    stale = f" The results in {item.folder.name} are from an earlier run." * is_stale
    return f"{item.inputs[-1].name} failed: {done.words.rstrip('.')}.{stale}"
