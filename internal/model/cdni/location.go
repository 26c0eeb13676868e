package cdni

import (
	"fingerpost/geo"
	"fingerpost/internal/base/diag"
	"fingerpost/mel"
)

var geoVariables = map[string]geo.Fields{"req.country": geo.Country, "req.subdivision": geo.Subdivision, "req.asn": geo.ASN}

// MELLocation returns a location as req.country, req.subdivision and req.asn show it.
func MELLocation(l geo.Location) mel.Location {
	return mel.Location{Country: l.Country, Subdivision: l.Subdivisions[0], ASN: l.ASN}
}

// geoRead is a place where an expression reads the viewer's location.
type geoRead struct {
	mel.Read
	expr *Expr
	// onRouter says that a router evaluates the expression too.
	onRouter bool
}

// CheckGeo reports the expressions that read a field which none of the databases has, and that one of this role
// evaluates. That is an error in the operator's own file, and a warning in a document received from another CDN.
func (x *HostIndex) CheckGeo(known geo.Fields, role Role, received bool) diag.List {
	var p parser
	outcome := ""
	if received {
		outcome = ", so it is always nil"
	}
	for _, read := range x.geoReads {
		if field := geoVariables[read.Name]; field&known == 0 && (role == CacheNode || read.onRouter) {
			p.pointAt(received, read.expr.Place, read.expr.Source(), read.Offset,
				"%s needs the client's %s, which no database under \"geo\" has%s", read.Name, field, outcome)
		}
	}
	return p.diagnostics()
}
