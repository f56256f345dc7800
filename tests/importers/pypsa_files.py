"""A small network in PyPSA's layouts."""

import io

import pandas as pd
import xarray as xr

import testbed

NETWORK = {
    "snapshots": (
        ",snapshot,objective,stores,generators\n0,2030-01-07 20:00:00,2,2,2\n"
        "1,2030-01-07 22:00:00,2,2,2\n2,2030-01-08 00:00:00,2,2,2\n3,2030-01-08 02:00:00,2,2,2\n"
    ),
    "buses": "name,v_nom\nnorth,400\nsouth,400\nisle,400\n",
    "lines": "name,bus0,bus1,x,s_nom\nL1,south,north,40,100\n",
    "links": "name,bus0,bus1,p_nom,p_min_pu\ncable,south,isle,30,-1\n",
    "loads": "name,bus,p_set\ntown,south,0\nfarm,isle,50\n",
    "loads-p_set": ",town\n0,150\n1,200\n2,120\n3,100\n",
    "generators": (
        "name,bus,carrier,p_nom,marginal_cost,committable,p_min_pu,start_up_cost,min_up_time,"
        "up_time_before\n"
        "C,north,coal,300,20,True,0.2,900,3,1\n"
        "G,south,CCGT,200,50,True,0.1,400,0,0\n"
        "D,isle,diesel,60,100,True,0.1,0,0,1\n"
        "W,south,onwind,80,0,False,0,0,0,1\n"
    ),
    "generators-p_max_pu": ",W\n0,0.5\n1,0.25\n2,1.0\n3,0.0\n",
}
SOLUTION = {
    "generators-p": ",C,G,D,W\n0,100,40,20,40\n1,100,110,20,20\n2,70,0,20,80\n3,100,30,20,0\n",
    "generators-status": ",G\n0,1\n1,1\n2,0\n3,1\n",
    "links-p0": ",cable\n0,30\n1,30\n2,30\n3,30\n",
    "links-p1": ",cable\n0,-30\n1,-30\n2,-30\n3,-30\n",
}


def edited(name, old, new):
    assert old in NETWORK[name]
    return {name: NETWORK[name].replace(old, new)}


def with_generator(row):
    return {"generators": f"{NETWORK['generators']}{row}\n"}


def as_folder(tmp_path, tables):
    (folder := tmp_path / "network").mkdir()
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def as_netcdf(tmp_path, tables):
    data = xr.Dataset()
    for name, text in tables.items():
        frame = pd.read_csv(io.StringIO(text), index_col=0)
        if name == "snapshots":
            frame["snapshot"] = pd.to_datetime(frame["snapshot"])
        if "-" in name:
            name = name.replace("-", "_t_")
            data[f"{name}_i"] = list(frame.columns)
            data[name] = ("snapshots", f"{name}_i"), frame.to_numpy()
            continue
        index = name if name == "snapshots" else f"{name}_i"
        data[index] = list(frame.index)
        for column in frame:
            data[f"{name}_{column}"] = index, frame[column].to_numpy()
    data.to_netcdf(tmp_path / "network.nc")
    return tmp_path / "network.nc"


def imported(tmp_path, changes=None, form=as_folder, **options):
    """The case, and all of the import's notes."""
    source = form(tmp_path, NETWORK | (changes or {}))
    summary = testbed.import_case(source, tmp_path / "case", **options)
    return testbed.load_case(tmp_path / "case"), "\n".join(summary.assumed + summary.left_out)
