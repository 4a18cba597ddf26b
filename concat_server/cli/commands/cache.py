"""`concat-server cache`."""

import argparse
from collections.abc import Sequence

from concat_server.cli import options
from concat_server.corpus.cache_folders import folders
from concat_server.corpus.cache_pruning import Holding, prune, take_stock
from concat_server.corpus.memory_budget import MB, size_text
from concat_server.errors import ConcatError


def describe(parser: argparse.ArgumentParser) -> None:
    add, amount = parser.add_argument, options.within(0, 1e9, float)
    add("action", nargs="?", choices=("size", "prune"), default="size",
        help="prune deletes what is damaged, outdated, or from files since changed")  # fmt: skip
    add("--days", type=amount, help="also prune what has not been used for this long")
    add("--keep-mb", type=amount, metavar="MB", help="also prune the least used, down to this size")
    add("--all", dest="keep_mb", action="store_const", const=0, help="prune everything")


def run(args: argparse.Namespace) -> None:
    if args.action == "prune":
        keep_bytes = None if args.keep_mb is None else args.keep_mb * MB
        print(f"Freed {_amount(prune(days=args.days, keep_bytes=keep_bytes))}")
    elif (args.days, args.keep_mb) != (None, None):
        raise ConcatError("--days, --keep-mb and --all go with `cache prune`")
    stock = take_stock()
    print(*reversed(folders()), sep="\n")
    for kind in ("samples", "corpora"):
        print(f"  {kind:8} {_amount([holding for holding in stock if holding.kind == kind])}")
    print(f"  {'total':8} {_amount(stock)}")
    if stale := [holding for holding in stock if holding.stale]:
        print(f"  {'stale':8} {_amount(stale)}, which `concat-server cache prune` frees")


def _amount(holdings: Sequence[Holding]) -> str:
    return f"{size_text(sum(holding.size for holding in holdings))} in {len(holdings)} files"
