import numpy as np
import pandas as pd
import pytest

from sklearn_srot import datasets


def test_generators():
    X, Y, a, b = datasets.make_uniform(500, 300, random_state=0)
    assert (X.shape, Y.shape) == ((500, 2), (300, 2)) and 0.99 < np.abs(X).max() <= 1
    assert a.min() > 0 and a.std() > 0 and (a.sum(), b.sum()) == pytest.approx((1, 1))
    np.testing.assert_array_equal(X, datasets.make_uniform(500, 300, random_state=0)[0])

    X, Y, *_ = datasets.make_ellipses(4000, random_state=0)
    for radii in np.linalg.norm(X / [1.3, 0.9], axis=1), np.linalg.norm(Y / [0.9, 1.1], axis=1):
        assert (radii.mean(), radii.std()) == pytest.approx((1, 0.1), abs=0.01)

    X, Y, *_ = datasets.make_caffarelli(4000, random_state=0)
    for disc in X, np.abs(Y) - [2, 0]:
        assert (disc**2).sum(axis=1).mean() == pytest.approx(0.5, abs=0.02)
    assert np.abs(Y[:, 0]).min() >= 2 and abs(Y[:, 0].mean()) < 0.15


@pytest.mark.parametrize(
    "content",
    [
        b"1,2,0\n3,1.5,2.5",
        b"\xef\xbb\xbf1,2,0\r\n3,1.5,2.5\r\n",
        b"1;2;0\r3;1,5;2,5\r",
        b"\n# masses\n1, 2, 0 \n\n \t\n3, 1.5, 2.5\t\n\n",
        b"1,000\t2\t0\n3\t1,5\t2,500\n",
        b"1,000;2,000;0\n3,000;1,500;2,500\n",
        b"1.000\t2\t0\n3\t1.5\t2.500\n",
        b"1,2,0;\n3,1.5,2.5;\n",
        b' 1  2  0\n"3" 15e-1 2.5\n',
        "1\t2\t0\r\n3\t1.5\t2.5\r\n".encode("utf-16"),
    ],
)
def test_grids_as_people_save_them(tmp_path, content):
    (tmp_path / "grid.csv").write_bytes(content)
    points, weights = datasets.load_dotmark(tmp_path / "grid.csv")
    np.testing.assert_allclose(weights, [0.1, 0.2, 0, 0.3, 0.15, 0.25])
    np.testing.assert_allclose(3 * points, [[0, 0], [0, 1], [0, 2], [1, 0], [1, 1], [1, 2]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"1,2\n\n3\n", "line 3: it has 1 numbers"),
        (b"x,y\n1,2\n", "line 1: field 1 is 'x'"),
        (b"1,2,3\n1,,3\n", "line 2: field 2"),
        (b"1,2\n1,-2\n", "line 2: field 2 is -2"),
        (b"1,2\n#DIV/0!,2\n", "line 2"),
        (b'"1,200","3,400"\n', "line 1: field 1"),
        (b"1,nan\n", "line 1"),
        (b"1,2\n\xff,2\n", "line 2"),
        (b"1,200\t950\n800\t1,050\n", "line 1: field 1 is '1,200', which is ambiguous"),
        (b"1;0.5\n2;12,345\n", "line 2: field 2 .* ambiguous"),
        (b"950;1.234\n", "line 1: field 2 .* ambiguous"),
        (b"950\t1.200\n", "line 1: field 2 .* ambiguous"),
        (b"0,5\t1.234\n", "line 1: field 2 .* ambiguous"),
        (b"1,2,\n3,4,\n5,6,\n", "line 1: field 3 is empty"),
        (b"1\t2\t3\t\n3\t4\t5\t\n", "line 1: field 4 is empty"),
        (b"Title\n1,2,3\n4,5,6\n", "line 1: field 1 is 'Title'"),
        (b"one,2\n3,4\n5,6\n", "line 1: field 1 is 'one'"),
        (b"NA,NA\n3,4\n5,6\n", "line 1: field 1 is 'NA'"),
        (b",ab,cd\n1,5,6\n2,7,8\n3,1,1\n", "line 1: field 1 is empty"),
        (b"1,2,\n,,\n3,4,\n", "line 1: field 3 is empty"),
        (b"1;2\n;\n3;4\n", "line 2: field 1 is empty"),
        (b"1\t2\t3\n3\t4\t5\n\t\t\n", "line 3: field 1 is empty"),
        (b'1\n""\n2\n', "line 2: field 1 is empty"),
        (b"1;2\n1,5;\n", "line 2: field 2 is empty"),
        (b"1;2\n1,5\n", "line 2: it has 1 numbers"),
        (b"0,0\n", "no mass"),
        (b"", "no mass"),
    ],
)
def test_wrong_lines_are_named(tmp_path, content, message):
    (tmp_path / "grid.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        datasets.load_dotmark(tmp_path / "grid.csv")


@pytest.mark.parametrize("sep", [",", ";", "\t", " "])
@pytest.mark.parametrize("grid", [[[4, 1, 2], [3, 0, 5]], [[0.5, 1.25], [3, 2]], [[2], [7]]])
def test_labels_of_a_data_frame_are_not_masses(tmp_path, grid, sep):
    path, frame = tmp_path / "grid.csv", pd.DataFrame(grid)
    for options, message in ({"index": False}, "column labels"), ({"header": False}, "row labels"):
        frame.to_csv(path, sep=sep, **options)
        with pytest.raises(ValueError, match=f"line 1: .*{message}"):
            datasets.load_dotmark(path)
    frame.to_csv(path, sep=sep, index=False, header=False)
    np.testing.assert_allclose(datasets.load_dotmark(path)[1], np.ravel(grid) / np.sum(grid))


@pytest.mark.parametrize(
    ("content", "masses"),
    [("0.0,1\n1,2\n", [0, 1, 1, 2]), ("1.125\t2\n", [1.125, 2]), ("0,125;2\n", [0.125, 2])],
)
def test_what_only_resembles_labels_or_thousands_is_read(tmp_path, content, masses):
    (tmp_path / "grid.csv").write_text(content)
    weights = datasets.load_dotmark(tmp_path / "grid.csv")[1]
    np.testing.assert_allclose(weights, np.divide(masses, sum(masses)))


@pytest.mark.parametrize("sep", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "title", ["", "Cauchy density, 2; draft 3 of 4\n", "Masses||\n||\n", "x|y\n"]
)
@pytest.mark.parametrize("end", ["", "|", "||"])
@pytest.mark.parametrize("last", ["", "|\n||\n"])
def test_margins_around_a_square_grid_are_dropped(tmp_path, sep, title, end, last):
    content = f"{title}1|2{end}\n0|5{end}\n{last}".replace("|", sep)
    (tmp_path / "grid.csv").write_text(content)
    points, weights = datasets.load_dotmark(tmp_path / "grid.csv")
    assert (8 * weights).tolist() == pytest.approx([1, 2, 0, 5])
    assert points.tolist() == [[0, 0], [0, 0.5], [0.5, 0], [0.5, 0.5]]
