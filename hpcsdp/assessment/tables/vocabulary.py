"""This module holds the words that people put in the names of columns, in lower case and without accents."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME = _words(
    "year years yr yrs yy yyyy time timec timei season date annee an ano anio anno jahr jaar ar aar rok vuosi fecha "
    "datum год 年份 年度 年"
)
"""These words name a column of years or dates."""
STOCK = _words("stock stocks stockid stockname stocklong stockkeylabel fishstock species assessid")
"""These words name a column that says which stock a row is of."""
CATCH = _words(
    "catch catches ct landings landing landed yield harvest removals obsc capture captures captura capturas fang "
    "fangst catture debarquements desembarques anlandungen vangst połow połowy saalis улов вылов 渔获 捕捞量 产量 漁獲"
)
"""These words name a catch."""
DISCARDS = _words("discard discards discarded bycatch rejets descartes iuu unreported")
"""These words name fish that were caught, but are not in the landings."""
INDEX = _words(
    "index indices indexes idx cpue lpue npue wpue survey surveys bt abundance biomass obsi indice indeks wskaznik "
    "ibts bits evhoe medits acoustic depm stocksize индекс 指数 丰度 資源量"
)
"""These words name an index of abundance."""
ESTIMATE = _words("est estimate estimates mean median")
"""These name an index only beside its errors."""
EFFORT = _words("effort efforts esfuerzo esforco aufwand obse nakład усилие 努力量")
"""These words name fishing effort."""
FISHING = _words("vessel vessels boat boats day days hour hours trip trips hook hooks sets hauls tows traps pots")
"""These words name amounts of fishing, which are effort only if the user says so."""
PER = _words("per rate rates haul tow h hr")
"""One of these words turns a catch into a catch rate, which is an index."""

SD = _words("se sd stderr stdev stddev std sem logse logsd selog sdlog stdevfaci error errors err sigma uncertainty")
CV = _words("cv cvs rse pse cvlog")
VARIANCE = _words("var variance variances logvar varlog varianza")
LOWER = _words("lower low lo lwr lci lcl min minimum inf")
UPPER = _words("upper high hi upr up uci ucl ul ub max maximum sup")
INTERVAL = _words("ci cl confidence conf interval limit bound quantile percentile")
LOG = _words("log ln logs logse logsd selog sdlog logvar varlog lognormal")
PERCENT = _words("percent pct perc pc pse")
ABOUT_ERRORS = SD | CV | VARIANCE | LOWER | UPPER | INTERVAL | LOG | PERCENT
"""These words say what kind of error a column holds. The rest of its name says whose error it is."""
ABOUT_ERRORS |= _words("standard deviation dev of the coefficient coef variation relative scale")

MANAGEMENT = _words("licences licenses price prices cost costs revenue tac tacs tacc acl ofl quota quotas cuota advice")
"""Words for quotas and money, which often hold one value for years but never label a survey."""
OTHER = MANAGEMENT | _words(
    "fishers crew temperature temp sst salinity climate environment nao enso depth latitude longitude lat lon unnamed "
    "note notes comment comments remarks readme recruitment recruits mortality samples stations age ages length "
    "cumulative share proportion residual residuals predicted fitted bmsy fmsy msy exploitation trigger threshold "
    "upwelling pdo amo soi oscillation condition chlorophyll wind rainfall environmental economics cpi coverage caa cal"
)
"""A name with one of these is neither a catch nor an index, whatever else it says."""
ESTIMATED_TOO = _words("recruitment recruits mortality fbar length temperature temp sst price depth")
"""These words name series that are not fitted, but may have errors of their own."""
DESCRIPTIVE = _words("month quarter id row source unit units area region flag status n timing")
"""These words mark a column as no data, but only at the end of its name: "survey area", but not "swept area index"."""
RESULTS = _words("results result output outputs model assessment forecast projection summary")
FORECAST = _words("forecast forecasts projection projections projected predicted")
YOUNG = _words("juvenile juveniles yoy larval larvae")
"""An index of these need not follow the fished stock."""

TOTAL = _words("total totals tot totale totaal gesamt summe sum all incl including combined annual razem всего 合计")
"""These words name a sum of other columns or rows."""
SUMMARY = TOTAL | _words("subtotal mean average avg median min minimum max maximum sd")
"""A row that has one of these words in place of its year sums up the others."""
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
"""Columns of these names never tell one series from another."""
WHICH_SURVEY = (FLEET | SEASON) - {"country", "countries", "nation", "flag"}
WHICH_SURVEY |= _words("survey surveys series index cruise ship boat net trawl method area region stratum")
"""A label of one of these names says which survey a row belongs to."""
SAMPLING = _words("duration distance miles nmi transects positive sampled size extent occurrence prevalence")
"""Beside another index, a name with one of these words may say how a survey was made, and not what it found."""
COUNT = _words("n nobs nsets ntows nhauls ntrips nsamp sample records")
"""Words for a sample size."""
UNIT_NAMES = _words("unit units")
START = _words("start begin from first")
"""These words name the start of the interval over which a catch was taken."""
END = _words("end ending ends stop to until till last")
"""These words name its end."""
VERSION = _words("official estimated reported revised old new corrected raw adjusted alternative scenario copy")
"""These words name a version of one figure. Versions do not add up."""
TREATMENT = _words("nominal nom standardised standardized unstandardised unstandardized std unstd glm gam")
"""These words say how an index was worked up from its data."""
TREATMENT |= _words("scaled smoothed moving arithmetic geometric")
VALUE = _words("value values val amount quantity obs observation observations data valeur valor wert")
"""These words name a column of numbers without saying what they are."""
UNITS = _words(
    "t mt kt kg g lb lbs ton tons tonne tonnes thousand thousands million millions number numbers no nos h hr hour "
    "hours day days haul tow trip km nm per in hooks usd eur"
)
