package location

import (
	"fmt"
	"math"

	"github.com/mcptt/mcptt/internal/wire/floormsg"
)

const (
	signBit  = 1 << 23
	fullTurn = 1 << 24
)

// Position is a point on the WGS 84 ellipsoid, in degrees north and east. It
// travels in steps of at most 2.4 m (TS 23.032 6.1).
type Position struct {
	Latitude, Longitude float64
}

// Check refuses a position that is not on the globe. Encode only those that pass.
func (p Position) Check() error {
	if math.IsNaN(p.Latitude) || math.Abs(p.Latitude) > 90 {
		return fmt.Errorf("latitude %v is not from -90 to 90 degrees", p.Latitude)
	}
	if math.IsNaN(p.Longitude) || math.Abs(p.Longitude) > 180 {
		return fmt.Errorf("longitude %v is not from -180 to 180 degrees", p.Longitude)
	}
	return nil
}

// Floor returns the position as floor control carries it: latitude first.
func (p Position) Floor() floormsg.Location {
	lat, lon := p.encode()
	return floormsg.Location{
		Type:   floormsg.LocationCoordinates,
		Octets: string([]byte{byte(lat >> 16), byte(lat >> 8), byte(lat), byte(lon >> 16), byte(lon >> 8), byte(lon)}),
	}
}

// encode gives latitude as sign and magnitude, and longitude in two's
// complement. The highest magnitude includes the pole.
func (p Position) encode() (latitude, longitude uint32) {
	latitude = uint32(min(math.Abs(p.Latitude)*signBit/90, signBit-1)) % signBit
	if p.Latitude < 0 {
		latitude |= signBit
	}
	return latitude, uint32(int32(math.Floor(p.Longitude*fullTurn/360))) % fullTurn
}

func decode(latitude, longitude uint32) Position {
	p := Position{Latitude: float64(latitude%signBit) * 90 / signBit, Longitude: float64(longitude) * 360 / fullTurn}
	if latitude > signBit {
		p.Latitude = -p.Latitude
	}
	if longitude >= signBit {
		p.Longitude -= 360
	}
	return p
}
