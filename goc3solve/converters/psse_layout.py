"""The sections and fields of PSS/E's RAW format, by version. A field is written `NAME=default`; `'` marks text."""

VERSIONS = range(29, 36)
_OWNERS = "O1=1 F1=1 O2=0 F2=1 O3=0 F3=1 O4=0 F4=1"
_MORE_RATES = " ".join(f"RATE{k}=0" for k in range(4, 13))


def sections(version: int) -> list[str]:
    early = version <= 30
    listed = [
        ("bus", True), ("load", True), ("fixed shunt", not early), ("generator", True), ("branch", True),
        ("switching device", version >= 34), ("transformer", True), ("area", True), ("two-terminal DC", True),
        ("VSC DC", True), ("switched shunt", early), ("impedance correction", True), ("multi-terminal DC", True),
        ("multi-section line", True), ("zone", True), ("inter-area transfer", True), ("owner", True), ("FACTS", True),
        ("switched shunt", not early), ("GNE", version >= 32), ("induction machine", version >= 33),
        ("substation", version >= 34),
    ]  # fmt: skip
    return [name for name, present in listed if present]


def fields(version: int) -> dict[str, str]:
    """By kind of line. A default of `?` depends on other data, and a field with none is required."""

    def since(first: int, text: str, before: str = "") -> str:
        return text if version >= first else before

    name, label = since(34, "'NAME="), since(35, "'ID=1")
    rates = f"RATEA=0 RATEB=0 RATEC=0 {since(34, _MORE_RATES)}"
    blocks = " ".join(f"{since(35, f'S{k}=1')} N{k}=0 B{k}=0" for k in range(1, 9))
    return {
        "bus": "I 'NAME= BASKV=0 IDE=1 "
        + since(31, "AREA=1 ZONE=1 OWNER=1 VM=1 VA=0", "GL=0 BL=0 AREA=1 ZONE=1 VM=1 VA=0 OWNER=1")
        + since(31, " NVHI=1.1 NVLO=0.9 EVHI=1.1 EVLO=0.9"),
        "load": "I 'ID=1 STATUS=1 AREA=1 ZONE=1 PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0 OWNER=1 SCALE=1 INTRPT=0 "
        + since(34, "DGENP=0 DGENQ=0 DGENF=0"),
        "fixed shunt": "I 'ID=1 STATUS=1 GL=0 BL=0",
        "generator": f"I 'ID=1 PG=0 QG=0 QT=9999 QB=-9999 VS=1 IREG=0 {since(35, 'NREG=0')} MBASE=? ZR=0 ZX=1 "
        f"RT=0 XT=0 GTAP=1 STAT=1 RMPCT=100 PT=9999 PB=-9999 {since(35, 'BASLOD=0')} {_OWNERS} WMOD=0 WPF=1",
        "branch": f"I J 'CKT=1 R=0 X B=0 {name} {rates} GI=0 BI=0 GJ=0 BJ=0 ST=1",
        "switching device": f"I J 'CKT=1 X=0.0001 {rates} STAT=1",
        "transformer": f"I J K=0 'CKT=1 CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 NMETR=2 'NAME= STAT=1 {_OWNERS} 'VECGRP= "
        + since(34, "ZCOD=0"),
        "impedances": "R12=0 X12 SBASE12=? R23=0 X23=0 SBASE23=? R31=0 X31=0 SBASE31=? VMSTAR=1 ANSTAR=0",
        "winding": f"WINDV=? NOMV=0 ANG=0 {rates} COD=0 CONT=0 {since(35, 'NOD=0')} RMA=1.1 RMI=0.9 VMA=1.1 VMI=0.9 "
        "NTP=33 TAB=0",
        "area": "I ISW=0 PDES=0",
        "two-terminal DC": "'NAME MDC=0 RDC SETVL VSCHD VCMOD=0 RCOMP=0",
        "converter": "IP",
        "VSC DC": "'NAME MDC=1",
        "multi-terminal DC": "'NAME NCONV NDCBS NDCLN MDC=0",
        "inter-area transfer": "ARFROM ARTO 'TRID=1 PTRAN=0",
        "FACTS": "'NAME I J=0 MODE=1",
        "switched shunt": f"I {label} MODSW=1 {since(32, 'ADJM=0 STAT=1')} VSWHI=1 VSWLO=1 SWREM=0 "
        f"{since(35, 'NREG=0')} {since(30, 'RMPCT=100')} 'RMIDNT= BINIT=0 {blocks}",
        "induction machine": "I 'ID=1 STAT=1",
    }
