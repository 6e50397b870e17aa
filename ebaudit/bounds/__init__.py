"""Plug-in bounds of Kline and Walters (2021), and the tables and plots that report bounds."""
