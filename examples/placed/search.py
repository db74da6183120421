"""Semantic search of your text files, on workers that see neither the text nor the questions.

The model is all-MiniLM-L6-v2, by the Sentence Transformers project (Nils Reimers and others,
Apache-2.0), in Xenova's ONNX form. It is fetched from huggingface.co once, and runs on this
machine. README.md, beside this file, says what is not hidden and when this pays.
"""

from __future__ import annotations

import argparse
import fcntl
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import sdmm

Embedder = Callable[[Sequence[str]], NDArray[np.float32]]
"""Gives a unit vector for each text, as the rows of a matrix."""

MODEL = "Xenova/all-MiniLM-L6-v2"
SUFFIXES = {".md", ".rst", ".txt"}
LEAST_WORDS = 30
"""A shorter paragraph, such as a heading, is joined to the next."""
MOST_WORDS = 120
"""A longer paragraph is cut, so that the model's 256 tokens can hold it."""
FIELD = "m31"
"""Half the bytes of the default field. 24 bits find the same passages, but swap near ties."""


class Passage(NamedTuple):
    """A piece of a file, which has one row of the placed matrix."""

    file: str
    line: int
    text: str


class MiniLM:
    """The `Embedder` that runs the model."""

    BATCH = 16

    def __init__(self) -> None:
        try:
            from huggingface_hub import hf_hub_download
            from onnxruntime import InferenceSession
            from tokenizers import Padding, Tokenizer, Truncation
        except ImportError as error:
            sys.exit(f"error: {error}; in sdmm's checkout, run `pip install '.[search]'`")
        tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
        tokenizer.truncation = Truncation(256)
        tokenizer.padding = Padding()
        self.tokenizer = tokenizer.compile()
        model = hf_hub_download(MODEL, "onnx/model.onnx")
        self.session = InferenceSession(model, providers=["CPUExecutionProvider"])

    def __call__(self, texts: Sequence[str]) -> NDArray[np.float32]:
        vectors = np.empty((len(texts), 384), np.float32)
        # Texts of like length share a batch, so that little of it is padding.
        order = np.argsort([len(text) for text in texts])
        for start in range(0, len(texts), self.BATCH):
            batch = order[start : start + self.BATCH]
            tokens = self.tokenizer.encode_batch([texts[index] for index in batch])
            ids = np.array([each.ids for each in tokens], np.int64)
            mask = np.array([each.attention_mask for each in tokens], np.int64)
            inputs = {"input_ids": ids, "attention_mask": mask, "token_type_ids": 0 * ids}
            states = self.session.run(None, inputs)[0]
            vectors[batch] = (states * mask[:, :, None]).sum(axis=1)
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def passages_of(file: Path) -> Iterator[Passage]:
    """Cuts a file at its blank lines, into passages of up to `MOST_WORDS` words."""
    words: list[str] = []
    first_line = 0
    text = file.read_text(encoding="utf-8", errors="replace")
    for number, line in enumerate(text.split("\n"), start=1):
        for word in line.split() or [""]:
            if len(words) >= (MOST_WORDS if word else LEAST_WORDS):
                yield Passage(str(file), first_line, " ".join(words))
                words = []
            if word:
                first_line = first_line if words else number
                words.append(word)
    if words:
        yield Passage(str(file), first_line, " ".join(words))


def passages_in(folder: Path) -> list[Passage]:
    """The passages of all the text files in a folder and below it."""
    if not folder.is_dir():
        raise NotADirectoryError(f"{folder} is not a folder")
    files = (path for path in folder.resolve().rglob("*") if path.suffix.lower() in SUFFIXES)
    return [passage for file in sorted(files) if file.is_file() for passage in passages_of(file)]


def nearest(scores: NDArray[np.floating], count: int) -> NDArray[np.intp]:
    """The rows with the highest scores, best first."""
    best = np.argpartition(-scores, min(count, len(scores)) - 1)[:count]
    return best[np.argsort(-scores[best], kind="stable")]


class Index:
    """A private folder with the handle of the placed vectors, and the passage of each row.

    Those are two files, and a change may be cut short between them. So rows are appended before
    they are listed, and struck from the list, as `None`, before they are deleted. The two counts
    of rows then always tell what happened.
    """

    def __init__(self, folder: Path, embed: Embedder) -> None:
        self.folder = folder
        self.embed = embed
        self.handle = folder / "vectors.placed"
        self.listing = folder / "passages.json"
        self.vectors: sdmm.Placed | None = None
        self.passages: list[Passage | None] = []
        self.loaded: tuple[int, int] | None = None
        """The listing's inode and time of change when it was last read."""

    def add(self, texts: Path, cluster: Path | None, colluders: int | None) -> tuple[int, int]:
        """Brings the index up to date with a folder. Returns how many passages came and went."""
        found = passages_in(texts)
        if not self.handle.exists() and not (found and cluster):
            raise ValueError(
                "a new index needs --cluster" if found else f"{texts} has no .md, .rst or .txt text"
            )
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with self._locked(fcntl.LOCK_EX):
            self._load()
            if self.vectors is not None and (cluster or colluders):
                raise ValueError(
                    "the index has its workers already; leave out --cluster and -T, or change them"
                    f" with `sdmm placed reshare {self.handle}`"
                )
            # What `_load` has worked out must be on disk before the count of rows changes again.
            self._save()

            # A passage that has only moved within its file keeps its row.
            fresh = {(passage.file, passage.text): passage for passage in found}
            gone = 0
            for row, passage in enumerate(self.passages):
                if passage and Path(passage.file).is_relative_to(texts.resolve()):
                    self.passages[row] = fresh.pop((passage.file, passage.text), None)
                    gone += self.passages[row] is None
            if fresh:
                rows = self.embed([text for _, text in fresh])
                if self.vectors is None:
                    self.vectors = sdmm.place(
                        rows, cluster=cluster, colluders=colluders, field=FIELD
                    )
                    self.vectors.save(self.handle)
                else:
                    self.vectors.append(rows)
                self.passages += fresh.values()
            self._save()
            self._delete_struck_rows()
        return len(fresh), gone

    def ask(self, question: str, count: int) -> list[tuple[float, Passage]]:
        """The passages nearest to a question in meaning, each with its cosine."""
        if not self.listing.exists() or not self.handle.exists():
            raise FileNotFoundError(f"{self.folder} has no index; make one with `add`")
        [query] = self.embed([question])
        with self._locked(fcntl.LOCK_SH):
            scores = None if self.vectors is None or self._has_changed() else self.vectors @ query
            if scores is None or len(scores) != len(self.passages):
                self._load()
                scores = self.vectors @ query
        rows = nearest(scores, count + self.passages.count(None))
        hits = [(float(scores[row]), self.passages[row]) for row in rows]
        return [(score, passage) for score, passage in hits if passage][:count]

    def _delete_struck_rows(self) -> None:
        struck = [row for row, passage in enumerate(self.passages) if passage is None]
        # A placed matrix keeps at least one row.
        if self.vectors is not None and 0 < len(struck) < len(self.passages):
            self.vectors.delete(struck)
            self.passages = [passage for passage in self.passages if passage]
            self._save()

    @contextmanager
    def _locked(self, kind: int) -> Iterator[None]:
        with (self.folder / "lock").open("a") as file:
            fcntl.flock(file, kind)
            yield

    def _version(self) -> tuple[int, int]:
        status = self.listing.stat()
        return status.st_ino, status.st_mtime_ns

    def _has_changed(self) -> bool:
        return self.loaded != self._version()

    def _load(self) -> None:
        if not self.handle.exists():
            return
        self.vectors = sdmm.load(self.handle)
        self.loaded = self._version()
        listed = json.loads(self.listing.read_text(encoding="utf-8"))
        self.passages = [entry and Passage(*entry) for entry in listed]
        rows = self.vectors.shape[0]
        if rows < len(self.passages):
            self.passages = [passage for passage in self.passages if passage]
        if rows < len(self.passages):
            raise ValueError(f"rows were deleted from {self.handle} by hand; make a new index")
        self.passages += [None] * (rows - len(self.passages))

    def _save(self) -> None:
        draft = self.listing.with_suffix(".new")
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
            json.dump(self.passages, file)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.listing)


def agreement(texts: Path, embed: Embedder, questions: int = 200) -> dict[str, float]:
    """How far the ten nearest by a placed matrix agree with NumPy's in float32.

    Half the passages are placed, on workers in this process, and the rest are appended. Each
    question is the first twelve words of a passage.
    """
    passages = list(dict.fromkeys(passage.text for passage in passages_in(texts)))
    if len(passages) < 10:
        raise ValueError(f"{texts} has fewer than ten passages")
    vectors = embed(passages)
    drawn = np.random.default_rng(0).permutation(len(passages))[:questions]
    queries = embed([" ".join(passages[row].split()[:12]) for row in drawn])
    half = len(vectors) // 2
    with sdmm.place(vectors[:half], workers=7, colluders=2, field=FIELD) as placed:
        placed.append(vectors[half:])
        ours = np.array([nearest(placed @ query, 10) for query in queries])
    exact = np.array([nearest(vectors @ query, 10) for query in queries])
    return {
        "passages": len(passages),
        "questions": len(queries),
        "among_numpys_ten": float((ours[:, :, None] == exact[:, None, :]).any(axis=2).mean()),
        "at_the_same_rank": float((ours == exact).mean()),
    }


def answer(index: Index, questions: Iterable[str], count: int) -> None:
    for question in filter(str.strip, questions):
        for score, passage in index.ask(question, count):
            print(f"{score:.2f}  {passage.file}:{passage.line}\n      {passage.text}")
        print(flush=True)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(description=__doc__)
    commands = top.add_subparsers(dest="command", required=True)
    add = commands.add_parser("add", help="index a folder, or catch up with its changes")
    add.add_argument("index", type=Path)
    add.add_argument("texts", type=Path, help="a folder of .md, .rst and .txt files")
    add.add_argument("--cluster", type=Path, help="the workers of a new index")
    add.add_argument("-T", type=int, dest="colluders", help="how many of them may collude")
    ask = commands.add_parser("ask", help="answer a question, or each line of the input")
    ask.add_argument("index", type=Path)
    ask.add_argument("question", nargs="?")
    ask.add_argument("-n", type=int, default=5, dest="count", help="passages to show (5)")
    check = commands.add_parser("agreement", help="compare the ten nearest with NumPy's")
    check.add_argument("texts", type=Path)
    return top


def main(embedder: Callable[[], Embedder] = MiniLM) -> None:
    arguments = parser().parse_args()
    try:
        if arguments.command == "add":
            index = Index(arguments.index, embedder())
            came, went = index.add(arguments.texts, arguments.cluster, arguments.colluders)
            print(f"passages added: {came}, removed: {went}")
        elif arguments.command == "ask":
            if arguments.count < 1:
                raise ValueError("-n must be at least 1")
            questions = [arguments.question] if arguments.question else sys.stdin
            answer(Index(arguments.index, embedder()), questions, arguments.count)
        else:
            print(json.dumps(agreement(arguments.texts, embedder())))
    except (OSError, ValueError, sdmm.Error) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
