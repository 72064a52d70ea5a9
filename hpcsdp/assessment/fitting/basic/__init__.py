"""The model of `--model basic`: logistic growth, with every catch taken as exact and as uninformative of the stock."""
