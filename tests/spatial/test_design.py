import numpy as np
import pytest
import rdata
from hypothesis import given, settings
from hypothesis import strategies as st

from sbcflow._engines.spatial.design import load_design
from sbcflow._engines.spatial.mesh import build_mesh, locate
from sbcflow._engines.spatial.spde import Spde
from sbcflow._errors import InputError

FILES = {
    "clusters.csv": "cluster,x,y\n7,0.2,0.1\n3,0.6,0.9\n",
    "households.csv": "cluster,size\n3,2\n7,1\n3,5\n",
    "regions.csv": "region,x,y\n20,0.5,0.2\n10,0.1,0.8\n",
    "mesh_vertices.csv": "x,y\n0,0\n1,0\n1,1\n0,1\n",
    "mesh_triangles.csv": "v0,v1,v2\n0,1,2\n0,3,2\n",
}


def load(folder, **changes):
    for name, text in FILES.items():
        if (text := changes.get(name.removesuffix(".csv"), text)) is not None:
            (folder / name).write_text(text)
    return load_design(str(folder))


def test_synthetic_survey_has_the_size_of_the_real_one(synthetic):
    households = np.bincount(synthetic["household_cluster"])
    assert (len(households), households.sum(), households.min()) == (400, 2913, 4)
    assert np.bincount(synthetic["region_index"]).tolist() == [100] * 5
    assert 1400 < len(synthetic["mesh_xy"]) < 1600
    assert (synthetic["cluster_xy"] >= [34.1, -4.7]).all()
    assert (synthetic["cluster_xy"] <= [41.9, 4.2]).all()
    np.testing.assert_equal(load_design("synthetic") | {"priors": synthetic["priors"]}, synthetic)


@settings(max_examples=6)
@given(st.integers(0, 2**32), st.sampled_from([1e-3, 1, 1e5]), st.sampled_from([0, 0.1, 1]))
def test_built_mesh_reproduces_linear_functions(seed, scale, aspect):
    points = scale * (np.random.default_rng(seed).random((30, 2)) * [1, aspect] + 40)
    vertices, triangles = build_mesh(points)
    corners, weights = locate(points, vertices, triangles)
    assert 1300 < len(vertices) < 2000
    assert weights.min() > -1e-9
    np.testing.assert_allclose((vertices[corners] * weights[..., None]).sum(axis=1), points)
    spde, x = Spde(vertices, triangles), vertices[:, 0] - vertices[:, 0].mean()
    assert x @ spde.stiffness @ x == pytest.approx(spde.mass.sum())


def test_folder_may_number_clusters_and_regions_freely(tmp_path):
    design = load(tmp_path, households="cluster;size\n3;2\n7;1\n3;5\n")
    assert design["household_cluster"].tolist() == [1, 0, 1]
    assert design["region_index"].tolist() == [1, 0]
    assert len(design["mesh_xy"]) == 4
    assert design["design_label"] == f"survey design '{tmp_path.name}'"


def test_folder_without_a_mesh_gets_one(tmp_path):
    assert len(load(tmp_path, mesh_vertices=None, mesh_triangles=None)["mesh_xy"]) > 1000


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"regions": None}, "has no regions.csv"),
        ({"mesh_triangles": None}, "remove the other mesh file"),
        ({"households": "cluster,size\n3,2\n4,1\n"}, "line 3: cluster 4 is not in"),
        ({"households": "cluster,size\n3,0\n"}, "line 2: the size is 0"),
        ({"clusters": "cluster,x,y\n3,0,0\n3,1,1\n"}, "line 3: cluster 3 appears twice"),
        ({"clusters": "cluster,x,y\n3,0,0\n7,0,0\n"}, "at one place"),
        ({"clusters": "cluster,x,y\n3,0.5,0.1\n7,2,0\n"}, r"\(2, 0\) is outside the mesh"),
        ({"mesh_triangles": "v0,v1,v2\n1,2,3\n1,4,3\n"}, "line 3.*from 0"),
        ({"mesh_triangles": "v0,v1,v2\n0,1,2\n0,3,3\n"}, "line 3: the triangle has no area"),
        ({"mesh_triangles": "v0,v1,v2\n0,1,2\n"}, "line 5: no triangle uses"),
        ({"mesh_triangles": "v0,v1,v2\n0,1,2\n0,3,2\n0,1,3\n"}, "overlap"),
    ],
)
def test_bad_folders_are_explained(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, **changes)


def test_rdata_gives_the_same_design_as_a_folder(tmp_path):
    expected = load(
        tmp_path,
        households="cluster,size\n7,1\n3,2\n3,5\n",
        regions="region,x,y\n0,0.5,0.2\n1,0.1,0.8\n",
    )
    objects = {
        "loc.unique": expected["cluster_xy"],
        "m": np.array([1.0, 2.0]),
        "N": np.array([1.0, 2.0, 5.0]),
        "points.mc": list(expected["region_xy"][:, None]),
        "mesh": {"loc": expected["mesh_xy"], "graph": {"tv": expected["mesh_triangles"] + 1.0}},
    }
    path = tmp_path / "survey.RData"
    rdata.write_rda(path, objects)
    expected["design_label"] = "survey design 'survey'"
    np.testing.assert_equal(load_design(str(path)), expected)

    for wrong, message in [
        (objects | {"m": np.array([1.0, 1.0])}, "one per household"),
        (objects | {"mesh": np.ones(2)}, "does not hold a survey design"),
        ({"m": objects["m"]}, "lacks the objects loc.unique"),
    ]:
        rdata.write_rda(path, wrong)
        with pytest.raises(InputError, match=message):
            load_design(str(path))
    path.write_text("not R")
    with pytest.raises(InputError, match="cannot be read as an R data"):
        load_design(str(path))
    with pytest.raises(InputError, match="does not exist"):
        load_design(str(tmp_path / "absent"))


def test_authors_rdata_matches_their_csv_files(kenya, kenya_folder):
    for name, value in load_design(str(kenya_folder / "sbc_inla.RData")).items():
        if name != "design_label":
            np.testing.assert_allclose(value, kenya[name], atol=1e-9)
