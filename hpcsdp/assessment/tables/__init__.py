"""Reader of a stock's catches and survey indices, from tables as people save them."""
