"""The backtest folders of earlier releases. Only `migration` is used from outside."""
