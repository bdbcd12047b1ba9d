"""Each paper's claims beside what repgym measures. Name some papers to run only those."""

import sys
from collections import Counter
from functools import partial

from ledger import Ledger, Row, rounded

from repgym.audit.papers import find_papers, paper_names, reproduce

SEED = 0


def measure(paper: str) -> Row:
    source = find_papers(paper)[paper]
    claims = [
        claim.model_dump(exclude_none=True) | {"id": claim.id.removeprefix(f"{paper}-")}
        for claim in reproduce(paper, seed=SEED).claims
    ]
    return rounded(
        {"seed": SEED, "citation": source.citation, "caveat": source.caveat, "claims": claims}
    )


def main() -> None:
    for paper in sys.argv[1:] or paper_names():
        claims = Ledger(__file__).row(partial(measure, paper), paper=paper)["claims"]
        print(paper, Counter((each["group"], each["status"]) for each in claims), flush=True)


if __name__ == "__main__":
    main()
