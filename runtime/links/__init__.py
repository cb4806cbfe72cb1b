"""The ways to reach a plant: in process, Modbus and OPC UA."""
