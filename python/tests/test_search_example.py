"""The semantic search of examples/placed, with bags of words standing in for the model."""

import runpy
import subprocess
import sys
import zlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import sdmm

EXAMPLE = Path(__file__).parents[2] / "examples/placed/search.py"
search = SimpleNamespace(**runpy.run_path(str(EXAMPLE)))


def embed(texts):
    def meaning(word):
        return np.random.default_rng(zlib.crc32(word.encode())).standard_normal(24, np.float32)

    vectors = np.array([sum(map(meaning, text.split())) for text in texts])
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def write(folder, name, *topics):
    """A file with a paragraph on each topic, at lines 1, 3, 5 and so on."""
    folder.mkdir(exist_ok=True)
    (folder / name).write_text("\n\n".join(f"{topic} " * 30 for topic in topics))


def places(index, question, count=1):
    return [(Path(hit.file).name, hit.line) for _, hit in index.ask(question, count)]


def test_passages_keep_every_word_and_know_their_lines(tmp_path):
    words = [f"w{number}" for number in range(200)]
    text = f"\nTitle\n\n{' '.join(words[:40])}\n\n\n{' '.join(words[40:])}\nend"
    (tmp_path / "a.md").write_text(text)
    (tmp_path / "a.bin").write_text("not text")
    passages = search.passages_in(tmp_path)
    assert [(each.line, len(each.text.split())) for each in passages] == [
        (2, 41),
        (7, 120),
        (7, 41),
    ]
    assert " ".join(each.text for each in passages).split() == text.split()


def test_an_index_follows_its_folder_and_answers_another_process(workers, tmp_path):
    texts, folder = tmp_path / "texts", tmp_path / "index"
    write(texts, "pets.txt", "cats", "dogs")
    write(texts, "food.md", "bread", "soup")
    index, reader = search.Index(folder, embed), search.Index(folder, embed)
    with pytest.raises(ValueError, match="needs --cluster"):
        index.add(texts, None, None)
    assert index.add(texts, workers[0], 1) == (4, 0)
    assert places(reader, "dogs") == [("pets.txt", 3)]

    write(texts, "pets.txt", "fish", "mice", "dogs")
    (texts / "food.md").unlink()
    write(tmp_path / "more", "sky.rst", "stars")
    assert index.add(texts, None, None) == (2, 3)
    assert index.add(tmp_path / "more", None, None) == (1, 0)
    assert index.add(texts, None, None) == (0, 0)
    assert places(reader, "dogs") == [("pets.txt", 5)]
    assert len(places(reader, "soup", 10)) == 4 == sdmm.load(index.handle).shape[0]

    command = [sys.executable, __file__, "ask", folder, "-n", "1"]
    output = subprocess.check_output(command, input="stars\nmice\n", text=True).splitlines()
    assert output[0].endswith("sky.rst:1") and output[3].endswith("pets.txt:3")
    assert float(output[0].split()[0]) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("saves", [1, 2], ids=["after appending", "after deleting"])
def test_a_change_that_is_cut_short_mixes_up_no_rows(workers, tmp_path, saves):
    texts, folder = tmp_path / "texts", tmp_path / "index"
    write(texts, "a.txt", "cats", "dogs", "mice")
    search.Index(folder, embed).add(texts, workers[0], 1)
    write(texts, "a.txt", "fish", "dogs", "mice", "owls")

    class Interrupted(search.Index):
        left = saves

        def _save(self):
            if not self.left:
                raise KeyboardInterrupt
            self.left -= 1
            super()._save()

    with pytest.raises(KeyboardInterrupt):
        Interrupted(folder, embed).add(texts, None, None)
    index = search.Index(folder, embed)
    assert places(index, "mice") == [("a.txt", 5)]
    index.add(texts, None, None)
    found = [places(index, topic)[0][1] for topic in ("fish", "dogs", "mice", "owls")]
    assert found == [1, 3, 5, 7] and sdmm.load(index.handle).shape[0] == 4


def test_the_ten_nearest_agree_with_numpy(tmp_path):
    write(tmp_path, "a.txt", *(f"topic{number}" for number in range(80)))
    figures = search.agreement(tmp_path, embed, questions=20)
    assert figures["passages"] == 80 and figures["among_numpys_ten"] >= 0.95


if __name__ == "__main__":
    search.main(lambda: embed)
