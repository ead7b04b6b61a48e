import pytest
from support.reading import read_text

from bmf_cli import InputError


@pytest.mark.parametrize(
    "content,names",
    [
        ("# shop\nmilk, tea \n\ntea,tea\njam,milk,\n", ["milk", "tea", "jam"]),
        ("2 10 \n10\n11 2\n", ["2", "10", "11"]),
    ],
)
def test_baskets(content, names):
    found = read_text(content, format="baskets")
    assert found.names == names
    assert found.cells.tolist() == [[1, 1, 0], [0, 1, 0], [1, 0, 1]]


@pytest.mark.parametrize(
    "content,options",
    [
        ("p,a\nq,b\np,b\np,a\n", {}),
        ("Source,Target\r\np,a\r\nq,b\r\np,b\r\n", {}),
        ("% pairs\nwho what count\n  p  a  1\nq b 1\np b 1\nq a 0\n", {}),
        ("p\ta\t3\nq\tb\t2\np\tb\t9\nq\ta\t1\n", {"threshold": 1}),
        ("left,right\np,a\nq,b\np,b\n", {"header": True}),
    ],
)
def test_edges(content, options):
    found = read_text(content, format="edges", **options)
    assert (found.cells.tolist(), found.labels, found.names) == ([[1, 1], [0, 1]], ["p", "q"], ["a", "b"])


@pytest.mark.parametrize(
    "content,message",
    [
        ("left,right\np,a\nq,b\np,b\n", "--header or --no-header"),
        ("p,a,1\nq,a,2.5\n", "line 2, column 3.*--threshold"),
        ("p,a\np\nq,a\n", "line 2"),
        ("p,a,1\np,a,0\n", "twice"),
    ],
)
def test_unclear_edges_are_refused(content, message):
    with pytest.raises(InputError, match=message):
        read_text(content, format="edges")
