"""The inputs: the Rust documentation, a fixed sample of its pages, and two releases of a site."""

import hashlib
import random
import subprocess
from pathlib import Path

from measure import Bench, require

SAMPLE_PAGES = 20_000


def site() -> Path:
    sysroot = subprocess.check_output(["rustc", "--print=sysroot"], text=True).strip()
    root = Path(sysroot, "share/doc/rust/html")
    require((root / "std").is_dir(), "run `rustup component add rust-docs` first")
    return root


def update() -> tuple[Path, Path]:
    """An old and a new release of the PostgreSQL manual."""
    folder = Path(__file__).resolve().parent.parent / "target/update"
    require((folder / "new").is_dir(), "run bench/fetch-update.sh first")
    return folder / "old", folder / "new"


def files(root: Path) -> list[str]:
    """The paths of the files under `root`, without hidden files and robots.txt."""
    paths = (str(path.relative_to(root)) for path in root.rglob("*") if path.is_file())
    return sorted(path for path in paths if "/." not in f"/{path}" and path != "robots.txt")


def sample(bench: Bench, root: Path) -> list[str]:
    pages = [path for path in files(root) if path.endswith(".html")]
    return random.Random(1).sample(pages, bench.scaled(SAMPLE_PAGES))


def hashes(root: Path, paths: list[str]) -> dict[str, str]:
    return {path: hashlib.sha256((root / path).read_bytes()).hexdigest() for path in paths}


def require_equal(copy: Path, original: Path) -> None:
    same = hashes(copy, files(copy)) == hashes(original, files(original))
    require(same, f"{copy} differs from {original}")
