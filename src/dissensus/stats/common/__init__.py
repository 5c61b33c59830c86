"""What several kinds of statistic share."""
