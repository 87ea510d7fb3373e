"""The long-term statistics of links, after P.618, P.1623 and P.1815."""
