"""The table of formats, and what all readers have in common."""

import os
from importlib.util import find_spec

import numpy as np
import pytest

import bucklex
from bucklex.case.mesh_formats import FORMATS
from bucklex.mesh.readers import reader
from bucklex.mesh.readers.formats import stored
from bucklex.runtime.child import in_child
from decks import Block, tied_bar
from meshes import BAR_GEO, read_file, write

pytestmark = pytest.mark.quick

SQUARE = "GRID,1,,0.,0.\nGRID,2,,2.+1,0.\nGRID,3,,20.,1.\nGRID,4,,0.,1.\nCQUAD4,1,7,1,2,3,4\n"


def test_each_format_has_a_reader_and_no_suffix_has_two():
    suffixes = [suffix for entry in FORMATS for suffix in entry.suffixes]
    assert len(suffixes) == len(set(suffixes))
    assert all(find_spec(f"bucklex.mesh.readers.formats.{entry.reader}") for entry in FORMATS)


def test_a_reader_in_the_worker_gives_cells_and_groups(tmp_path):
    """The script states a bar of 4 x 1."""
    mesh = read_file(write(tmp_path / "bar.geo", BAR_GEO))
    assert mesh.volumes.sum() == pytest.approx(4)
    assert {group.name for group in mesh.groups} == {"Tip", "wall", "left half"}


def test_a_worker_that_dies_gives_a_refusal(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "in_child", lambda *_: in_child(os._exit, 3))
    with pytest.raises(bucklex.InputError, match=r"bar\.geo: the reader failed.* status 3"):
        read_file(write(tmp_path / "bar.geo", BAR_GEO))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "shift-jis"])
def test_no_byte_of_a_comment_matters(tmp_path, encoding):
    """The deck and the file that it includes state a plate of 20 x 1."""
    write(tmp_path / "Cells.bdf", f"$ 板の要素\n{SQUARE}".encode(encoding))
    text = "BEGIN BULK\r\nINCLUDE 'cells.bdf'\r\nPSHELL,7,1,.25 $ 厚さ\r\n"
    mesh = read_file(write(tmp_path / "plate.bdf", text.encode(encoding)))
    assert (mesh.volumes.sum(), mesh.groups[0].thickness) == pytest.approx((20, 0.25))


def test_names_that_differ_only_in_odd_bytes_stay_apart(tmp_path):
    block = Block("CPS4", [4, 1], [4, 2])
    text = f"{block}{block.node_set('ä', x=0)}{block.node_set('ö', x=4)}"
    mesh = read_file(write(tmp_path / "bar.inp", text.encode("cp1252")))
    assert [group.name for group in mesh.groups] == [r"\xe4", r"\xf6", "all"]


def test_a_stored_mesh_is_read_back_unchanged(tmp_path):
    """It has curved edges, a tie, an equation and a set of one mid-side node."""
    arc = Block("CPS8", [1, 1], [1, 1], [5, 0], 5000, warp=lambda p: [p[0], p[1] + p[0] ** 2 / 9])
    cards = "*EQUATION\n2\n1, 1, 1., 2, 2, -1.\n*NSET, NSET=middle\n5004\n"
    mesh = read_file(write(tmp_path / "a.inp", f"{tied_bar('CPS8', 2)[2]}{arc}{cards}"))
    assert mesh.bulges and mesh.ties and mesh.equations and mesh.groups[0].weights
    stored.write(mesh, tmp_path / "mesh.npz")
    again = read_file(tmp_path / "mesh.npz")
    for name in ("points", "cells", "groups", "ties", "equations"):
        np.testing.assert_equal(getattr(again, name), getattr(mesh, name))
    np.testing.assert_allclose(np.hstack(again.bulges), np.hstack(mesh.bulges), atol=1e-12)
