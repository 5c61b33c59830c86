"""Fine-tuning: what learns, at which rates, and how the tuned network joins the stack."""
