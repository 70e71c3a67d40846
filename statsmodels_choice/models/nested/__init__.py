"""The nested, cross-nested and paired combinatorial logits."""
