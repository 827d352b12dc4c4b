"""Reading, checking and describing the input."""

from harpbayes.stock.load import StockLike, load_stock
from harpbayes.stock.stock import Stock

__all__ = ["Stock", "StockLike", "load_stock"]
