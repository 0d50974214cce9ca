/* Checks a key set, then verifies and decrypts a message ROUNDS times with wolfSSL.
 * Prints the key, and the CPU nanoseconds of a round.
 *
 * usage: wolfssl ROUNDS Z KPAK RECIPIENT RSK SAKKE SENDER SSK COVERED SIGNATURE, all but the first in hex */
#include <wolfssl/options.h>
#include <wolfssl/wolfcrypt/eccsi.h>
#include <wolfssl/wolfcrypt/sakke.h>

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define NEED(condition) do { if (!(condition)) { fprintf(stderr, "failed: %s\n", #condition); return 1; } } while (0)

enum { Z, KPAK, RECIPIENT, RSK, SAKKE, SENDER, SSK, COVERED, SIGNATURE, INPUTS };
enum { POINT_SIZE = 257, KEY_SIZE = 16 };

static byte in[INPUTS][2048];
static word32 size[INPUTS];
#define IN(name) in[name], size[name]

static double cpu(void) {
	struct timespec t;
	clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &t);
	return t.tv_sec * 1e9 + t.tv_nsec;
}

int main(int argc, char **argv) {
	NEED(argc == 2 + INPUTS);
	for (int i = 0; i < INPUTS; i++) {
		NEED((size[i] = strlen(argv[2 + i]) / 2) <= sizeof in[i]);
		for (word32 j = 0; j < size[i]; j++)
			NEED(sscanf(argv[2 + i] + 2 * j, "%2hhx", &in[i][j]) == 1);
	}

	static SakkeKey sakke;
	static EccsiKey eccsi;
	static mp_int ssk;
	ecc_point *rsk = wc_ecc_new_point(), *pvt = wc_ecc_new_point();
	int valid = 0, rounds = atoi(argv[1]);
	NEED(wc_InitSakkeKey_ex(&sakke, 128, ECC_SAKKE_1, NULL, INVALID_DEVID) == 0);
	NEED(wc_ImportSakkePublicKey(&sakke, IN(Z), 0) == 0);
	NEED(wc_DecodeSakkeRsk(&sakke, IN(RSK), rsk) == 0);
	NEED(wc_ValidateSakkeRsk(&sakke, IN(RECIPIENT), rsk, &valid) == 0 && valid);
	NEED(wc_SetSakkeRsk(&sakke, rsk, NULL, 0) == 0);
	NEED(wc_SetSakkeIdentity(&sakke, IN(RECIPIENT)) == 0);
	NEED(wc_MakeSakkePointI(&sakke, IN(RECIPIENT)) == 0);
	NEED(wc_InitEccsiKey(&eccsi, NULL, INVALID_DEVID) == 0);
	NEED(wc_ImportEccsiPublicKey(&eccsi, IN(KPAK), 0) == 0);
	NEED(mp_init(&ssk) == 0);
	NEED(wc_DecodeEccsiSsk(&eccsi, IN(SSK), &ssk) == 0);
	NEED(wc_DecodeEccsiPvtFromSig(&eccsi, IN(SIGNATURE), pvt) == 0);
	NEED(wc_ValidateEccsiPair(&eccsi, WC_HASH_TYPE_SHA256, IN(SENDER), &ssk, pvt, &valid) == 0 && valid);

	byte key[KEY_SIZE];
	double start = cpu();
	for (int i = 0; i < rounds; i++) {
		byte hs[WC_MAX_DIGEST_SIZE], hsSize = sizeof hs;
		NEED(wc_DecodeEccsiPvtFromSig(&eccsi, IN(SIGNATURE), pvt) == 0);
		NEED(wc_HashEccsiId(&eccsi, WC_HASH_TYPE_SHA256, IN(SENDER), pvt, hs, &hsSize) == 0);
		NEED(wc_SetEccsiHash(&eccsi, hs, hsSize) == 0);
		NEED(wc_VerifyEccsiHash(&eccsi, WC_HASH_TYPE_SHA256, IN(COVERED), IN(SIGNATURE), &valid) == 0 && valid);
		memcpy(key, in[SAKKE] + POINT_SIZE, KEY_SIZE);
		NEED(wc_DeriveSakkeSSV(&sakke, WC_HASH_TYPE_SHA256, key, KEY_SIZE, in[SAKKE], POINT_SIZE) == 0);
	}
	double each = (cpu() - start) / rounds;
	for (int i = 0; i < KEY_SIZE; i++)
		printf("%02x", key[i]);
	printf(" %.0f\n", each);
	return 0;
}
