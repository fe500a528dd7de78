"""The run's side of each agent: it sends the orders, and keeps what the reports say."""
