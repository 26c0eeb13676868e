package geo_test

import (
	"fmt"
	"log"
	"net/netip"

	"fingerpost/geo"
)

func ExampleOpen() {
	db, err := geo.Open("testdata/geofeed.csv")
	if err != nil {
		log.Fatal(err)
	}
	location := db.Lookup(netip.MustParseAddr("192.0.2.7"))
	fmt.Println(location.Country, location.Subdivisions[0])
	fmt.Println(db.Fields())
	// Output:
	// us us-ny
	// country, subdivision
}
