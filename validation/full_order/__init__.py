"""Our regional model beside ANDES, a full-order simulator. It needs the `andes` extra."""
