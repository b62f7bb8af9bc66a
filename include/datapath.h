/* The pinned state that belongs to no single defence. */
#pragma once

/*
 * Raise it when the programs gain a feature or the maps change, and the next command takes over.
 * That keeps each map whose name the new programs still use, so one that changes gets a new name.
 */
#define DATAPATH_LAYOUT 5

#define INTERFACES_MAX 1024

/* Programs get each of these only once a statement needs it, which spares packets and the verifier. */
enum stage {
	STAGE_COOKIES = 1 << 0,
	STAGE_LIMITER = 1 << 1,
	STAGE_PATROL = 1 << 2,
	STAGE_TUNNELS = 1 << 3,
	STAGE_CHAIN = 1 << 4,
	STAGE_ROUTER = 1 << 5,
	STAGE_HOST = 1 << 6,
	STAGE_AUTO = 1 << 7,
	STAGE_VALIDATION = 1 << 8,
	STAGE_MARK = 1 << 9,
};

enum tc_hook {
	TC_INGRESS,
	TC_EGRESS,
	TC_HOOKS,
};

/* A tc program's part in a move to an earlier place on its hook. */
enum handover {
	HANDOVER_NONE,
	HANDOVER_GIVES,
	HANDOVER_TAKES,
};

/* One bool: whether an XDP program passes all, since another on its hook does the work. */
#define RESTING_SECTION ".data.resting"

#define BUILD_DIGEST_BYTES 16

/* Fixed when the programs load, so the verifier removes the code of what is off. */
#define SETTINGS_SECTION ".rodata.settings"

struct program_settings {
	bool replaying;
	bool inside;		 /* the interface's side */
	bool empty_first_buffer; /* for tests: XDP sees frames as mlx5 gives them at a jumbo MTU */
	__u32 left_out;		 /* stages */
	__u32 ifindex;		 /* the interface's, or 0 if the programs are not attached */
	enum handover handover;
	__u8 digest[BUILD_DIGEST_BYTES]; /* of the code and the maps, for the loader */
};

/* Every layout starts with its number, and keeps these fields where they are. */
struct datapath_state {
	__u32 layout;
	__u32 monitor;
	__u64 store_id;	      /* the store whose statements these maps enforce */
	__u64 store_revision; /* behind the store's only if a command was killed */
	__u64 unused[5];
};

enum side {
	SIDE_OUTSIDE,
	SIDE_INSIDE,
};

enum xdp_mode {
	MODE_AUTO,
	MODE_NATIVE,
	MODE_SKB,
};

/* Written before the first hook is attached, and deleted after the last is removed. */
struct interface_state {
	char name[16];
	__u64 netns_cookie;
	__u32 program_id;   /* of the XDP program; 0 until both hooks are first attached */
	enum xdp_mode mode; /* the one in use, so never MODE_AUTO */
	enum side side;
	__u32 layout;	    /* of the programs */
	char fallback[212]; /* why XDP runs in skb mode although native was preferred */
	__u32 stages;	    /* that the programs have */
};
