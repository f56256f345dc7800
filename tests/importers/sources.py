"""Small sources to import."""

import testbed

NETWORK = """function mpc = tiny
% A comment with mpc.bus = [ 9 9 ]; and an apostrophe's trap
%{
mpc.baseMVA = 1;
%}
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [
  1 3 100 0 0 0 1 1 0 230 1 1.1 0.9;  % north
  2 1 200 0 0 0 1 1 0 230 1 1.1 0.9
  7, 2, 300, 0, 0, 0, 2, 1, 0, 230, 2, 1.1, 0.9; 8 4 999 0 0 0 2 1 0 230 2 1.1 0.9;
  9 1 10 0 0 0 2 1 0 230 3 ...
     1.1 0.9;
];
mpc.gen = [
  1 0 0 Inf -Inf 1 100 1 600 100;
  7 0 0 Inf -Inf 1 100 1 300 0;
  7 0 0 Inf -Inf 1 100 0 500 0;
  2 40 0 0 0 1 100 1 80 0;
];
mpc.branch = [
  1 2 0 0.1 0 500 0 0 0 0 1;
  2 7 0 0.2 0 250 0 0 0 0 1;
  2 7 0 0.1 0 100 0 0 2 0 1;
  1 7 0 0.1 0 900 0 0 0 0 0;
  7 9 0 0.1 0 0 0 0 0 0 1;
];
mpc.gencost = [
  2 500 50 3 0.01 20 100 0 0 0;
  1 0 0 3 100 3000 200 6500 250 8500;
  2 0 0 1 0 0 0 0 0 0;
  2 0 0 1 0 0 0 0 0 0;
];
mpc.genfuel = { 'coal'; 'ng'; '50% oil; }'; 'wind' };
mpc.extra.notes = [1 2 3];
system('touch ran');
"""


def imported(tmp_path, text=NETWORK, name="tiny.m", **options):
    (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode())
    summary = testbed.import_case(tmp_path / name, tmp_path / "case", **options)
    return testbed.load_case(tmp_path / "case"), summary


def _series(header, values):
    """Three days of hours."""
    rows = (f"2021,6,{1 + hour // 24},{1 + hour % 24},{values(hour)}\n" for hour in range(72))
    return f"Year,Month,Day,Period,{header}\n" + "".join(rows)


RTS = {
    "bus.csv": "Bus ID,Area,MW Load,MVAR Load\n1,1,70,10\n2,2,80.5,10\n3,2,0,0\n",
    "branch.csv": "UID,From Bus,To Bus,X,Cont Rating\nL1,1,2,0.05,300\nL2,2,3,0.125,100\n",
    "dc_branch.csv": "UID,From Bus,To Bus,MW Load\nD1,1,2,40\n",
    "gen.csv": (
        "GEN UID,Bus ID,Unit Type,PMax MW,PMin MW,Inertia MJ/MW,Storage Roundtrip Efficiency,"
        "Fuel Price $/MMBTU,Output_pct_0,Output_pct_1,Output_pct_2,HR_avg_0,HR_incr_1,HR_incr_2,"
        "VOM,Min Down Time Hr,Min Up Time Hr,Ramp Rate MW/Min,Non Fuel Start Cost $,"
        "Non Fuel Shutdown Cost $,Start Time Hot Hr,Start Time Warm Hr,Start Time Cold Hr,"
        "Start Heat Hot MBTU,Start Heat Warm MBTU,Start Heat Cold MBTU\n"
        "T1,1,STEAM,200,50,4.2,,2.5,0.25,0.6,1,12500,8000,9000,0,2,2,3,0,0,1,5,9,20,30,40\n"
        "T2,2,CT,150,30,3.1,,4.5,0.2,1,NA,13000,9100,NA,0,1,1,5,0,0,1,5,9,20,30,40\n"
        "Wind,2,WIND,60,0,0\n"
        "B1,3,STORAGE,20,0,0,81\n"
    ),
    "storage.csv": (
        "GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position\nB1,B1_HEAD,0.04,0.02,head\n"
    ),
    "timeseries_pointers.csv": (
        "Simulation,Object,Parameter,Data File\nDAY_AHEAD,Wind,PMax MW,da.csv\n"
        "REAL_TIME,Wind,PMax MW,rt.csv\n"
        "DAY_AHEAD,1,MW Load,load.csv\nDAY_AHEAD,2,MW Load,load.csv\n"
    ),
    "load.csv": _series("1,2", lambda hour: f"{100 + hour},80.5"),
    "da.csv": _series("Wind", lambda hour: 30),
    "rt.csv": _series("Wind", lambda hour: 20 + hour % 5),
}
