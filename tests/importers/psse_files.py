"""A small PSS/E system of our own, with one of most things that a raw file can hold."""

import testbed

RAW = """\
0, 100.00, 33, 0, 1, 50.00 / a comment, with 'a quote
Two areas, it's said
0 / is only a title
1,'NORTH, A/B',20,3,1,1,1,1.0,0
2,'O'HARE',400,1,1,1,1,1.0,0
3 "SOUTH" 400 1 2 1 1 0.98 0
4,'DAM',20,2,2,,,1.0,0
5,'TERTIARY',10,1,2,1,1,1.0,0
6,'OFF',400,4,2,1,1,1.0,0
0 / END OF BUS DATA
2,'1',1,1,1,300,30,0,0,0,0,1,1
3,'1',1,2,1,100,10,100,20,100,-5,1,1
3,'2',0,2,1,999,99,0,0,0,0,1,1
0 / END OF LOAD DATA
2,'1',1,1.5,20
0 / END OF FIXED SHUNT DATA
1,'1',300,0,999,-999,1.02,0,600,0.002,0.25,0,0,1,1,100,500,50
1,'g2',50,0,999,-999,1.02,0,100,0,0.25,0,0.1,1,1,100,9999,-9999
4,'1',230,0,999,-999,1.01,0,400,0,0.25,0,0,1,1,100,360,0
4,'W',20,0,999,-999,1.01,0,50,0,0.25,0,0,1,1,100,40,0
4,'X',10,0,999,-999,1.01,0,50,0,0.25,0,0,1,0,100,40,0
0 / END OF GENERATOR DATA
2,-3,'1',0,5D-2,0.1,700,0,0,0,0.02,0,0.03,1
2,3,'2',0,0.05,0.1,700,0,0,0,0.5,0,0.5,0
0 / END OF BRANCH DATA
2,1,0,'1',1,1,1,0,0,2,'STEP-UP',1
0,0.02,100
1.0,0,0,800
1.0,0
3,4,5,'1',1,1,1,0,0,2,'THREE',1
0,0.03,100,0,0.07,100,0,0.06,100,1.0,0
1.0,0,0,500
1.0,0,0,500
1.0,0,0,100
0 / END OF TRANSFORMER DATA
1,1,0,10,'NORTH'
0 / END OF AREA DATA
0 / END OF TWO-TERMINAL DC DATA
0 / END OF VSC DC LINE DATA
0 / END OF IMPEDANCE CORRECTION DATA
0 / END OF MULTI-TERMINAL DC DATA
0 / END OF MULTI-SECTION LINE DATA
0 / END OF ZONE DATA
0 / END OF INTER-AREA TRANSFER DATA
0 / END OF OWNER DATA
0 / END OF FACTS DEVICE DATA
5,1,0,1,1.05,0.95,0,100,'',15,3,5
0 / END OF SWITCHED SHUNT DATA
0 / END OF GNE DATA
0 / END OF INDUCTION MACHINE DATA
Q
"""
STEAM = "1 'TGOV1' 1 0.05 0.5 0.9 0.2 2 8 0.5 /"
DYR = f"""\
// a comment
1 'GENROU' 1 8 0.03 0.4 0.05
   5 1 1.8 1.7 0.3 0.55
   0.25 0.1 0 0 / the steam unit
{STEAM}
1 'SEXS' 1 0.1 10 100 0.1 0 3 /
1,'gencls','G2',4,0/
1 'GAST2A' G2 1 2 3 /
4 'GENSAL' '1 ' 7 0.04 0.1 3 0 1 0.6 0.3 0.2 0.1 0 0 /
4 'HYGOV' 1 0.05 0.4 6 0.05 0.45 0.1 1 0 2 1.15 0.5 0.1 /
4 'USRMDL' W 'REGCAU1' 101 1 /
9 'GENCLS' 1 3 0 /
"""


def imported(folder, raw=RAW, dyr=DYR, **options):
    (folder / "s.raw").write_text(raw)
    (folder / "s.dyr").write_text(dyr)
    summary = testbed.import_case(
        folder / "s.raw", folder / "case", dyr=folder / "s.dyr", **options
    )
    return testbed.load_case(folder / "case"), summary
