"""The rule search, which looks for a short list of readable rules that beats the baseline.

A *strategy* is a list of rules with its ending, and a *clause* is one condition of a rule. An
*action* is one option of one head. The *leader* is the best strategy so far. In each round
`proposals` makes new strategies, `racing` plays them against the leader in the `simulator`, and the
`archive` keeps the best of each behaviour. Start reading at `search`.
"""
