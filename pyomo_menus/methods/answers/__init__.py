"""From a solver's answer to an audited menu: made exact, with its ties settled, in its plainest form."""
