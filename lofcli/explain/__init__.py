"""What there is to say beside a p-value: where, how much, and what to beware of."""
