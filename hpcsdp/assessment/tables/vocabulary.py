"""Words that people put in the names of columns, in lower case and without accents."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME = _words(
    "year years yr yrs yy yyyy time timec timei season date annee an ano anio anno jahr jaar ar aar rok vuosi fecha "
    "datum год 年份 年度 年"
)
"""Words for years or dates."""
STOCK = _words("stock stocks stockid stockname stocklong stockkeylabel fishstock species assessid")
"""Words for a column that says which stock a row belongs to."""
CATCH = _words(
    "catch catches ct landings landing landed yield harvest removals obsc capture captures captura capturas fang "
    "fangst catture debarquements desembarques anlandungen vangst połow połowy saalis улов вылов 渔获 捕捞量 产量 漁獲"
)
"""Words for a catch."""
DISCARDS = _words("discard discards discarded bycatch rejets descartes iuu unreported")
"""Words for fish that were caught but are not in the landings."""
INDEX = _words(
    "index indices indexes idx cpue lpue npue wpue survey surveys bt abundance biomass obsi indice indeks wskaznik "
    "ibts bits evhoe medits acoustic depm stocksize индекс 指数 丰度 資源量"
)
"""Words for an index of abundance."""
ESTIMATE = _words("est estimate estimates mean median")
"""Words that name an index only beside its errors."""
EFFORT = _words("effort efforts esfuerzo esforco aufwand obse nakład усилие 努力量")
"""Words for fishing effort."""
FISHING = _words("vessel vessels boat boats day days hour hours trip trips hook hooks sets hauls tows traps pots")
"""Words for amounts of fishing, which are effort only if the user says so."""
PER = _words("per rate rates haul tow h hr")
"""Words that turn a catch into a catch rate, which is an index."""

SD = _words("se sd stderr stdev stddev std sem logse logsd selog sdlog stdevfaci error errors err sigma uncertainty")
CV = _words("cv cvs rse pse cvlog")
VARIANCE = _words("var variance variances logvar varlog varianza")
LOWER = _words("lower low lo lwr lci lcl min minimum inf")
UPPER = _words("upper high hi upr up uci ucl ul ub max maximum sup")
INTERVAL = _words("ci cl confidence conf interval limit bound quantile percentile")
LOG = _words("log ln logs logse logsd selog sdlog logvar varlog lognormal")
PERCENT = _words("percent pct perc pc pse")
ABOUT_ERRORS = SD | CV | VARIANCE | LOWER | UPPER | INTERVAL | LOG | PERCENT
"""Words for the kind of an error. The rest of a column's name says whose error it is."""
ABOUT_ERRORS |= _words("standard deviation dev of the coefficient coef variation relative scale")

MANAGEMENT = _words("licences licenses price prices cost costs revenue tac tacs tacc acl ofl quota quotas cuota advice")
"""Words for quotas and money, which often hold one value for years but never label a survey."""
OTHER = MANAGEMENT | _words(
    "fishers crew temperature temp sst salinity climate environment nao enso depth latitude longitude lat lon unnamed "
    "note notes comment comments remarks readme recruitment recruits mortality samples stations age ages length "
    "cumulative share proportion residual residuals predicted fitted bmsy fmsy msy exploitation trigger threshold "
    "upwelling pdo amo soi oscillation condition chlorophyll wind rainfall environmental economics cpi coverage caa cal"
)
"""Words that rule out a catch or an index, whatever else the name says."""
ESTIMATED_TOO = _words("recruitment recruits mortality fbar length temperature temp sst price depth")
"""Words for series that are not fitted, but may have errors of their own."""
DESCRIPTIVE = _words("month quarter id row source unit units area region flag status n timing")
"""Words that rule out data only at the end of a name: "survey area", but not "swept area index"."""
RESULTS = _words("results result output outputs model assessment forecast projection summary")
FORECAST = _words("forecast forecasts projection projections projected predicted")
YOUNG = _words("juvenile juveniles yoy larval larvae")
"""Words for young fish, whose index need not follow the fished stock."""

TOTAL = _words("total totals tot totale totaal gesamt summe sum all incl including combined annual razem всего 合计")
"""Words for a sum of other columns or rows."""
SUMMARY = TOTAL | _words("subtotal mean average avg median min minimum max maximum sd")
"""Words that stand in place of the year in a row that summarises the others."""
SEASON = _words("quarter qtr q month mon season semester half trimestre trimester mes period week")
FLEET = _words("fleet fleets gear gears metier country countries nation flag sector fishery vessel port flota")
AREA = _words("north south east west area division subarea")
"""Words for a part of a stock's range."""
PART = SEASON | FLEET | AREA
"""Words for a part of a fishery. The catches of the parts add up."""
PART |= _words(
    "trawl trawls trawler trawlers otter beam longline longlines line lines handline gillnet gillnets net nets seine "
    "seiners purse pot trap dredge troll pole baitboat pelagic demersal otb tbb gns lls ps gn recreational rec sport "
    "commercial comm artisanal industrial subsistence foreign domestic inshore offshore other others spring summer "
    "autumn fall winter jan feb mar apr may jun jul aug sep oct nov dec spain portugal france norway denmark ireland "
    "iceland germany netherlands belgium sweden poland russia uk scotland england japan korea china taiwan usa canada "
    "brazil"
)
REMARKS = _words("note notes comment comments remarks unit units id row")
"""Words for columns that never tell one series from another."""
WHICH_SURVEY = (FLEET | SEASON) - {"country", "countries", "nation", "flag"}
WHICH_SURVEY |= _words("survey surveys series index cruise ship boat net trawl method area region stratum")
"""Words for a label that says which survey a row belongs to."""
SAMPLING = _words("duration distance miles nmi transects positive sampled size extent occurrence prevalence")
"""Words that, beside another index, may describe how a survey was made and not what it found."""
COUNT = _words("n nobs nsets ntows nhauls ntrips nsamp sample records")
"""Words for a sample size."""
UNIT_NAMES = _words("unit units")
START = _words("start begin from first")
"""Words for the start of the interval over which a catch was taken."""
END = _words("end ending ends stop to until till last")
"""Words for the end of that interval."""
VERSION = _words("official estimated reported revised old new corrected raw adjusted alternative scenario copy")
"""Words for a version of one figure. Versions do not add up."""
TREATMENT = _words("nominal nom standardised standardized unstandardised unstandardized std unstd glm gam")
"""Words for how an index was derived from its data."""
TREATMENT |= _words("scaled smoothed moving arithmetic geometric")
VALUE = _words("value values val amount quantity obs observation observations data valeur valor wert")
"""Words that name a column of numbers without saying what they are."""
UNITS = _words(
    "t mt kt kg g lb lbs ton tons tonne tonnes thousand thousands million millions number numbers no nos h hr hour "
    "hours day days haul tow trip km nm per in hooks usd eur"
)
