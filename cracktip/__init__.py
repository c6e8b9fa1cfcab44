"""The whole public interface, under the product's name."""
