"""Find vehicles that travel together, from plate reads (Lawlor, Sider, Eluru, Hatzopoulou and Rabbat 2016)."""
