"""A last, small correction, so that draws of whole fields are like the training fields.

moments         The search for its parameters. Start here.
leave_one_out   The errors' t distribution.
trial           Trial draws, and their statistics beside the data's.
regional        How the domain's mean and the leading patterns are scaled, by way of the `linearised` map.
"""
